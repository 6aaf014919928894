// What happened lately, the newest first.

import { clock } from "../format.js";
import { html } from "../html.js";
import { Icon } from "../icons.js";
import { prose, Pure } from "./parts.js";

const SHOWN = 60;

export class Events extends Pure {
  render({ events, application, identity }) {
    const isOwn = (event) => event.application === application && event.identity === identity;
    // What befell the network before an application came is no part of its story.
    const since = events.find(isOwn)?.id ?? 0;
    const concerns = (event) =>
      application === null ||
      isOwn(event) ||
      (event.application === null && event.id > since);
    const shown = events.filter(concerns).slice(-SHOWN).reverse();
    return html`
      <section class="events" aria-labelledby="events-title">
        <div class="heading">
          <h2 id="events-title">Recent events</h2>
          ${application !== null && html`<span class="key">of this application and the network</span>`}
        </div>
        <ol class="scroll" tabindex="0" aria-labelledby="events-title">
          ${shown.map(
            ({ id, time, level, message }) => html`
            <li key=${id} class="level-${level}">
              <time>${clock(time)}</time>
              <${Icon} name=${level === "info" ? "dot" : level} />
              <span>${level !== "info" && html`<span class="unseen">${level}: </span>`}${prose(message)}</span>
            </li>`,
          )}
        </ol>
      </section>`;
  }
}
