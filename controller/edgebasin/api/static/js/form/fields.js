// The form's fields. `faults` are messages by field, and `editor` takes the changes.

import { amount } from "../format.js";
import { html } from "../html.js";
import { Icon } from "../icons.js";
import { Segments } from "../panels/parts.js";
import { functionRow, sourceRow, TRAFFIC } from "./draft.js";

const AGGREGATES = ["sum", "avg", "max", "min"];
const NODE = { list: "nodes", placeholder: "Node" };

const marks = ({ faults, editor }, field) => ({
  id: `field-${field}`,
  "aria-invalid": faults.has(field),
  "aria-describedby": faults.has(field) ? `fault-${field}` : null,
  onBlur: () => editor.leave(field),
});

const fault = ({ faults }, field) =>
  faults.has(field) &&
  html`<p class="fault" id="fault-${field}"><${Icon} name="error" />${faults.get(field)}</p>`;

export const text = (form, field, label, more) => html`
  <div>
    <label class="field">${label}
      <input ...${marks(form, field)} ...${more} value=${form.draft[field]}
        onInput=${(event) => form.editor.set(field, event.target.value)} />
    </label>
    ${fault(form, field)}
  </div>`;

const remover = ({ editor }, list, row, label, disabled) => html`
  <button type="button" class="quiet square" aria-label=${label} disabled=${disabled}
    onClick=${() => editor.removeRow(list, row)}><${Icon} name="cross" /></button>`;

const adder = (list, label, onClick) => html`
  <button type="button" id="field-more-${list}" class="link" onClick=${onClick}>
    <${Icon} name="plus" />${label}
  </button>`;

function source(form, row, number) {
  const cell = (part, label, more) => {
    const field = `${part}-${row.key}`;
    const change = ({ target }) =>
      form.editor.setRow("sources", row, { [part]: target.value }, field);
    return html`<input ...${marks(form, field)} ...${more} aria-label=${label} value=${row[part]}
      onInput=${change} />`;
  };
  return html`
    <div key=${row.key}>
      <div class="row">
        ${cell("node", `Source ${number}`, NODE)}
        ${cell("rate", `Rate of source ${number}`, { class: "rate", inputmode: "decimal" })}
        ${remover(form, "sources", row, `Remove source ${number}`, form.draft.sources.length === 1)}
      </div>
      ${fault(form, `node-${row.key}`)}${fault(form, `rate-${row.key}`)}
    </div>`;
}

function step(form, row, number) {
  const field = `function-${row.key}`;
  const change = (event) => form.editor.setRow("chain", row, { name: event.target.value }, null);
  return html`
    <div key=${row.key}>
      <div class="row">
        <select ...${marks(form, field)} aria-label="Function ${number}" value=${row.name}
          onChange=${change}>
          ${form.functions.map(
            ([name, { demand }]) => html`
            <option value=${name}>${name} (${amount(demand)} MHz)</option>`,
          )}
        </select>
        ${remover(form, "chain", row, `Remove function ${number}`)}
      </div>
      ${fault(form, field)}
    </div>`;
}

function chain(form) {
  const { draft, functions, editor } = form;
  if (!functions.length) return html`<p class="note">There are none yet. Define one under Functions, above.</p>`;
  const isUnused = ([name]) => draft.chain.every((row) => row.name !== name);
  const [next] = functions.find(isUnused) ?? functions[0];
  return html`
    ${draft.chain.map((row, index) => step(form, row, index + 1))}
    ${adder("chain", "Add a function", () => editor.addRow("chain", functionRow(next), "function"))}`;
}

export function Fields(form) {
  const { draft, editor, functions, nodes, isNew } = form;
  const addSource = () => editor.addRow("sources", sourceRow(draft.sources.at(-1).rate), "node");
  return html`
    <section class="fields">
      <h2 id="form-title">${isNew ? "New application" : `Edit ${draft.name}`}</h2>
      ${isNew && text(form, "name", "Name")}
      <div class="pair">
        ${text(form, "destination", "Destination", NODE)}
        ${text(form, "port", "Port", { inputmode: "numeric", placeholder: "any" })}
      </div>
      <fieldset>
        <legend>Sources and their rates</legend>
        ${draft.sources.map((row, index) => source(form, row, index + 1))}
        ${adder("sources", "Add a source", addSource)}
      </fieldset>
      <fieldset><legend>Chain, in order</legend>${functions && chain(form)}</fieldset>
      <${Segments} legend="Traffic" choices=${Object.keys(TRAFFIC)} value=${draft.traffic}
        onChange=${(traffic) => editor.set("traffic", traffic)} />
      ${
        !TRAFFIC[draft.traffic].aggregate &&
        html`<${Segments} legend="Aggregate" choices=${AGGREGATES} value=${draft.aggregate}
          onChange=${(aggregate) => editor.set("aggregate", aggregate)} />`
      }
      ${
        TRAFFIC[draft.traffic].transparent &&
        text(form, "replies", "Replies, as a multiple of the rate", { inputmode: "decimal", placeholder: "not planned" })
      }
      <div class="pair even">
        ${text(form, "deadline", "Deadline in ms", { inputmode: "decimal", placeholder: "none" })}
        ${text(form, "value", "Value", { inputmode: "decimal", placeholder: "1" })}
      </div>
      <datalist id="nodes">
        ${nodes.map(({ id, label }) => html`<option value=${id}>${label}</option>`)}
      </datalist>
    </section>`;
}
