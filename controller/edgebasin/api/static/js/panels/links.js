// Taking a link down and bringing it back, where the server allows that.

import { sentence } from "../format.js";
import { html } from "../html.js";
import { Icon } from "../icons.js";
import { pairKey } from "../network.js";

const DOWN_SHOWN = 6;

export const linkName = (ends, { nameOf }) => ends.map(nameOf).join(" – ");

export const isUp = (ends, { links }) =>
  links.some((link) => link.up && pairKey(...link.ends) === pairKey(...ends));

/** With `short` it is only a symbol, for a table's row. */
export function LinkButton({ ends, up, network, setLink, short }) {
  const verb = network.mode.links[up ? "down" : "up"];
  const label = `${verb} ${linkName(ends, network)}`;
  return html`
    <button class=${short ? "quiet small" : "small"} aria-label=${label} title=${short ? label : null}
      onClick=${() => setLink(ends, !up)}>
      <${Icon} name=${up ? "cut" : "restore"} />${!short && verb}
    </button>`;
}

/** Such a link is in no slice's table, so it needs a place of its own. */
export function DownLinks({ network, setLink }) {
  const down = network.links.filter((link) => !link.up);
  if (!network.mode.links || !down.length) return null;
  const title = sentence(`links ${network.mode.down}`);
  return html`
    <section class="down-links" aria-label=${title}>
      <h3>${title}</h3>
      ${down.slice(0, DOWN_SHOWN).map(
        ({ key, ends }) => html`
        <div key=${key} class="heading">
          <span>${linkName(ends, network)}</span>
          <${LinkButton} ends=${ends} up=${false} network=${network} setLink=${setLink} />
        </div>`,
      )}
      ${down.length > DOWN_SHOWN && html`<p class="note">Whole network lists them all.</p>`}
    </section>`;
}
