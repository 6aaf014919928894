// Starts the page, and keeps the chosen application in its address.

import { Feed } from "./feed.js";
import { Component, html, render } from "./html.js";
import { Page } from "./page.js";

const WHOLE_NETWORK = "#network";
const addressOf = (name) =>
  name === null ? WHOLE_NETWORK : `#${new URLSearchParams({ application: name })}`;
const nameInAddress = () => new URLSearchParams(location.hash.slice(1)).get("application");

class Dashboard extends Component {
  feed = new Feed(() => this.onNews());

  componentDidMount() {
    addEventListener("hashchange", () => this.feed.choose(nameInAddress()));
    this.feed.choose(nameInAddress());
    this.feed.run();
  }

  onNews() {
    const { applications, chosen } = this.feed.state;
    if (applications && !location.hash) this.choose(applications[0]?.name ?? null);
    else document.title = chosen === null ? "Edgebasin" : `${chosen} · Edgebasin`;
    this.forceUpdate();
  }

  choose = (name) => {
    history.replaceState(null, "", addressOf(name));
    this.feed.choose(name);
  };

  render() {
    return html`<${Page} feed=${this.feed} choose=${this.choose} ...${this.feed.state} />`;
  }
}

// Labels are placed by their measured size, so the typeface has to be there first.
await document.fonts.load("1em Inter").catch(() => {});
render(html`<${Dashboard} />`, document.getElementById("page"));
