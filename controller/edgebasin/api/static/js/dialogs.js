// The questions that stop everything else: the token, and whether to delete or discard.

import { hasToken, setToken } from "./api.js";
import { sentence } from "./format.js";
import { Component, html } from "./html.js";
import { Notice } from "./panels/parts.js";

class Modal extends Component {
  componentDidMount() {
    this.base.showModal();
  }

  render({ title, onSubmit, onClose = () => this.base?.showModal(), children }) {
    const submit = (event) => {
      event.preventDefault();
      onSubmit(new FormData(event.target));
    };
    return html`
      <dialog aria-labelledby="dialog-title" onClose=${onClose}>
        <form onSubmit=${submit}><h2 id="dialog-title">${title}</h2>${children}</form>
      </dialog>`;
  }
}

export class DeleteDialog extends Component {
  confirm = () => this.props.onConfirm().catch((error) => this.setState({ error }));

  render({ name, onClose, children }, { error }) {
    return html`
      <${Modal} title="Delete “${name}”?" onSubmit=${this.confirm} onClose=${onClose}>
        <p>${children}</p>
        ${error && html`<${Notice} tone="error" alert>${sentence(error.message)}.<//>`}
        <div class="actions">
          <button type="button" autofocus onClick=${() => this.base.close()}>Cancel</button>
          <button class="danger">Delete</button>
        </div>
      <//>`;
  }
}

/** Asked over a form, before work is lost. */
export class Question extends Component {
  render({ title, verb, onConfirm, onClose, children }) {
    return html`
      <${Modal} title=${title} onSubmit=${() => onConfirm()} onClose=${onClose}>
        <p>${children}</p>
        <div class="actions">
          <button type="button" autofocus onClick=${() => this.base.close()}>Keep editing</button>
          <button class="danger">${verb}</button>
        </div>
      <//>`;
  }
}

export class TokenDialog extends Component {
  enter = (fields) => {
    const token = fields.get("token").trim();
    // No token has other characters, and a header could not carry them.
    const malformed = !/^[ -~]+$/.test(token);
    this.setState({ malformed, answered: this.props.refusal });
    if (malformed) return;
    setToken(token);
    this.props.onEntered();
  };

  render({ refusal }, { malformed, answered }) {
    const refused = malformed || (hasToken() && refusal !== answered);
    return html`
      <${Modal} title="This page needs its token" onSubmit=${this.enter}>
        <p>It is the <code>EDGEBASIN_TOKEN</code> that Edgebasin was started with. Only this tab keeps it.</p>
        <label class="field">Token
          <input name="token" type="password" required autocomplete="off" />
        </label>
        ${refused && html`<${Notice} tone="error" alert>That is not the controller's token.<//>`}
        <div class="actions"><button class="primary">Connect</button></div>
      <//>`;
  }
}
