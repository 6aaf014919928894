// The kinds of VNF that chains may name: their list, and the form for one of them.

import { api } from "../api.js";
import { DeleteDialog } from "../dialogs.js";
import { amount, counted, inOrder, sentence } from "../format.js";
import { Component, html } from "../html.js";
import { Icon } from "../icons.js";
import { Notice, Segments } from "../panels/parts.js";
import { Editor } from "./editor.js";
import { text } from "./fields.js";
import { isSame, kept, keyOf } from "./kept.js";
import { readNumber } from "./numbers.js";

// Each key that may be left empty, and what it is then.
const NUMBERS = { demand: "50", throughput: "50", ratio: "1", delay: "0" };
const KEYS = [...Object.keys(NUMBERS), "requires", "resources", "at", "program", "options"];
const PLACES = ["anywhere", "source", "destination"];
const ADDRESSES = ["kept", "translated"];

const focus = (id) => document.getElementById(id)?.focus();

const draftOf = (name = "", { options, ...fields } = {}) => ({
  name,
  ...Object.fromEntries(KEYS.map((key) => [key, String(fields[key] ?? "")])),
  requires: (fields.requires ?? []).join(", "),
  resources: Object.entries(fields.resources ?? {}).map((each) => each.join(": ")).join(", "),
  at: fields.at ?? PLACES[0],
  addresses: ADDRESSES[fields.translates ? 1 : 0],
  options: options ? JSON.stringify(options) : "",
});

/** The server judges the numbers' ranges. */
function readDraft(draft, takenNames, programs) {
  const [name, faults] = [draft.name.trim(), new Map()];
  if (!name) faults.set("name", "Give it a name");
  if (takenNames.includes(name)) faults.set("name", "Another function has this name");
  const stated = KEYS.map((key) => [key, draft[key].trim()]).filter(([, value]) => value);
  const fields = Object.fromEntries(stated);
  for (const key of Object.keys(NUMBERS).filter((each) => each in fields)) {
    fields[key] = readNumber(fields[key]);
    if (Number.isNaN(fields[key])) faults.set(key, "Must be a number");
  }
  if (fields.program && !programs.includes(fields.program)) {
    faults.set("program", `No catalogue has this program. Choose from ${programs.join(", ")}`);
  }
  if (draft.addresses === ADDRESSES[1]) fields.translates = true;
  if (fields.resources) {
    const parts = fields.resources.split(/,(?!\d+\s*(?:,|$))/).filter((part) => part.trim());
    const pairs = parts.map((part) => /^(.+)[:=]([^:=]+)$/.exec(part)?.slice(1).map((text) => text.trim()));
    if (!pairs.every(Boolean)) faults.set("resources", "Write them as memory: 512, gpu: 1");
    else if (new Map(pairs).size < pairs.length) faults.set("resources", "A name is given twice");
    else if (pairs.some(([, text]) => Number.isNaN(readNumber(text)))) faults.set("resources", "Each amount must be a number");
    else fields.resources = Object.fromEntries(pairs.map(([kind, text]) => [kind, readNumber(text)]));
  }
  try {
    if (fields.options) fields.options = JSON.parse(fields.options);
  } catch {
    faults.set("options", 'Write them as JSON, such as {"above": 20}');
  }
  return { name, fields, faults };
}

function faultsOf({ problems, message }) {
  const faults = problems.map((problem) => {
    const key = problem.field.split(/[.[]/)[0];
    return [KEYS.includes(key) ? key : "form", sentence(problem.message)];
  });
  return new Map(faults.length ? faults : [["form", sentence(message)]]);
}

class FunctionForm extends Component {
  #isNew = !this.props.draft.name;
  #key = keyOf("function", this.props.draft.name);
  #left = kept.get(this.#key);
  #base = this.#left?.base ?? this.props.draft;
  state = { draft: this.#left?.draft ?? this.#base, faults: new Map(), sending: false, clash: null, programs: [] };

  #editor = {
    set: (key, value) =>
      this.setState(({ draft, faults }) => ({
        draft: { ...draft, [key]: value },
        faults: new Map([...faults].filter(([field]) => field !== key)),
      })),
    leave: () => {},
  };

  componentDidMount() {
    focus(this.#isNew ? "field-name" : "field-demand");
    api.programs().then(({ programs }) => this.setState({ programs }), () => {}); // only for hints
  }

  componentDidUpdate(_, before) {
    const { draft } = this.state;
    if (draft === before.draft) return;
    if (isSame(draft, this.#base)) kept.delete(this.#key);
    else kept.set(this.#key, { draft, base: this.#base });
  }

  #submit = async (overwrite = false) => {
    if (this.state.sending) return;
    this.setState({ sending: true, clash: null });
    let faults;
    try {
      const [{ functions }, { programs }] = await Promise.all([api.functions(), api.programs()]);
      // A program that it has already may be on a cloudlet that is away.
      const known = [...new Set([...programs, this.#base.program].filter(Boolean))];
      const { name, fields, faults: own } = readDraft(this.state.draft, this.#isNew ? Object.keys(functions) : [], known);
      faults = own;
      if (!faults.size) {
        const now = Object.hasOwn(functions, name) && draftOf(name, functions[name]);
        if (!this.#isNew && !overwrite && !isSame(now, this.#base)) {
          return this.setState({ clash: now ? "changed" : "deleted", sending: false });
        }
        await api.putFunction(name, fields);
        kept.delete(this.#key);
        return this.props.onStored();
      }
    } catch (error) {
      faults = faultsOf(error);
    }
    this.setState({ faults, sending: false }, () =>
      this.base?.querySelector("[aria-invalid=true]")?.focus(),
    );
  };

  render({ users, onLeave }, { draft, faults, sending, clash, programs }) {
    const form = { draft, faults, editor: this.#editor };
    const number = (key, label, meaning) => html`
      <div>
        ${text(form, key, label, { inputmode: "decimal", placeholder: NUMBERS[key] })}
        <p class="note">${meaning}</p>
      </div>`;
    return html`
      <${Editor} subject=${draft.name} fault=${faults.get("form")} sending=${sending} clash=${clash}
        summary=${users > 0 && html`<p class="note">${counted(users, "application")} will be planned again.</p>`}
        verb=${this.#isNew ? "Add this function" : "Apply the changes"} isDirty=${!isSame(draft, this.#base)}
        onSubmit=${this.#submit} onLeave=${onLeave} onDiscard=${() => (kept.delete(this.#key), onLeave())}
        onOverwrite=${() => this.#submit(true)} onKeep=${() => this.setState({ clash: null })}>
        <section class="fields">
          <h2 id="form-title">${this.#isNew ? "New function" : `Edit ${draft.name}`}</h2>
          ${this.#left && html`<p class="note">This is the draft that you left.</p>`}
          ${this.#isNew && text(form, "name", "Name")}
          <div class="pair even">
            ${number("demand", "Demand", "MHz for each instance")}
            ${number("throughput", "Throughput", "Rate for each instance")}
            ${number("ratio", "Ratio", "Rate out over rate in")}
            ${number("delay", "Delay", "Milliseconds that it adds")}
          </div>
          <${Segments} legend="Runs at" choices=${PLACES} value=${draft.at}
            onChange=${(at) => this.#editor.set("at", at)} />
          <div>
            ${text(form, "requires", "Requires", { placeholder: "no tags" })}
            <p class="note">Tags, as in gpu, trusted</p>
          </div>
          <div>
            ${text(form, "resources", "Resources", { placeholder: "none" })}
            <p class="note">As in memory: 512</p>
          </div>
          <${Segments} legend="Clients' addresses" choices=${ADDRESSES} value=${draft.addresses}
            onChange=${(addresses) => this.#editor.set("addresses", addresses)} />
          <div class="pair even">
            <div>
              ${text(form, "program", "Program", { placeholder: "placeholder", list: "programs" })}
              <p class="note">What a cloudlet runs</p>
            </div>
            <div>
              ${text(form, "options", "Options", { placeholder: "none" })}
              <p class="note">Its options, as JSON</p>
            </div>
          </div>
          <datalist id="programs">${programs.map((name) => html`<option value=${name} />`)}</datalist>
        </section>
      <//>`;
  }
}

const draftMark = (name) =>
  kept.has(keyOf("function", name)) &&
  html` <span class="unsaved" title="You have left a draft" aria-hidden="true" />`;

function placeNote({ at, requires = [], resources = {}, program }) {
  const amounts = Object.entries(resources).map(([kind, taken]) => `${kind} ${amount(taken)}`);
  const parts = [at && `at the ${at}`, requires.length && `needs ${requires.join(", ")}`, ...amounts, program && `runs ${program}`].filter(Boolean);
  return parts.length > 0 && html`<tr><th scope="row" colspan="5" class="note">${parts.join(" · ")}</th></tr>`;
}

export class Functions extends Component {
  state = { functions: null, draft: null, deleting: null, error: null };

  componentDidMount() {
    this.#load();
  }

  async #load() {
    const loaded = await api.functions().then(
      ({ functions }) => ({ functions: Object.entries(functions), error: null }),
      (error) => ({ error }),
    );
    this.setState({ ...loaded, draft: null, deleting: null }, () => focus("add-function"));
  }

  #changed = () => {
    this.props.onChange();
    return this.#load();
  };

  #users = (name) => this.props.applications.filter(({ chain }) => chain.includes(name)).length;

  row([name, fields]) {
    const users = this.#users(name);
    const button = (icon, verb, change, why) => html`
      <button class="quiet small" aria-label="${verb} function ${name}" title=${why ?? verb}
        disabled=${Boolean(why)} onClick=${() => this.setState(change)}><${Icon} name=${icon} /></button>`;
    const refusal = users ? `It is in the chain of ${counted(users, "application")}` : null;
    return html`
      <tr key=${name}>
        <th scope="row">${name}${draftMark(name)}</th>
        <td class="number">${amount(fields.demand)}</td>
        <td class="number">${amount(fields.throughput)}</td>
        <td class="number">${users}</td>
        <td class="action">
          ${button("pencil", "Edit", { draft: draftOf(name, fields) })}
          ${button("bin", "Delete", { deleting: name }, refusal)}
        </td>
      </tr>
      ${placeNote(fields)}`;
  }

  render({ onLeave }, { functions, draft, deleting, error }) {
    if (draft) {
      return html`<${FunctionForm} draft=${draft}
        users=${this.#users(draft.name)} onStored=${this.#changed}
        onLeave=${() => this.setState({ draft: null }, () => focus("add-function"))} />`;
    }
    const onKey = (event) => event.key === "Escape" && deleting === null && onLeave();
    return html`
      <section class="functions" onKeyDown=${onKey}>
        <div class="heading">
          <h2>Functions</h2>
          <button class="quiet square" aria-label="Close" onClick=${onLeave}><${Icon} name="cross" /></button>
        </div>
        ${error && html`<${Notice} tone="error" alert>${sentence(error.message)}.<//>`}
        ${
          functions?.length > 0 &&
          html`
          <table aria-label="Functions">
            <thead>
              <tr>
                <th scope="col">Name</th><th scope="col" class="number">MHz</th>
                <th scope="col" class="number">Throughput</th><th scope="col" class="number">Used by</th>
                <th scope="col"><span class="unseen">Change</span></th>
              </tr>
            </thead>
            <tbody>${functions.toSorted(([a], [b]) => inOrder(a, b)).map((each) => this.row(each))}</tbody>
          </table>`
        }
        <button id="add-function" class="link" disabled=${!functions}
          onClick=${() => this.setState({ draft: draftOf() })}><${Icon} name="plus" />New function${draftMark("")}</button>
        ${
          deleting !== null &&
          html`<${DeleteDialog} name=${deleting} onClose=${() => this.setState({ deleting: null })}
            onConfirm=${() => api.removeFunction(deleting).then(() => kept.delete(keyOf("function", deleting))).then(this.#changed)}>
            No application uses this function.
          <//>`
        }
      </section>`;
  }
}
