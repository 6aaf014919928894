// What an application asks for and earns, when it comes and goes, and what a policy said of it.

import { amount, clock, duration, money } from "../format.js";
import { html } from "../html.js";
import { seconds } from "../timeline/instant.js";
import { Facts } from "./parts.js";

/**
 * @typedef {object} Schedule
 * @property {number | null} arrival
 * @property {number | null} departure
 * @property {boolean | null} admitted
 * @property {{total: number} | null} cost
 * @property {number | null} setup
 * @property {boolean} over
 *
 * @typedef {object} Application
 * @property {string} state
 * @property {number} value
 * @property {number | null} deadline
 * @property {number} start
 * @property {number | null} duration
 * @property {number} elastic
 * @property {Record<string, unknown>} [attributes]
 * @property {number} replies
 * @property {object | null} [plan]
 * @property {Schedule} [schedule]
 */

const DEFAULT_VALUE = 1;

/** @param {Application[]} some */
const worth = (some) => amount(some.reduce((sum, each) => sum + each.value, 0));

/** @type {(application: Application, schedule: Schedule) => unknown[]} */
const scheduleFacts = ({ state }, { arrival, departure, admitted, cost, setup, over }) => [
  arrival !== null && [state === "scheduled" ? "Arrives" : "Arrived", clock(arrival)],
  departure !== null && (!over || state === "ended") && ["Until", clock(departure)],
  admitted !== null && ["The policy's answer", admitted ? "admitted" : "rejected"],
  cost && ["Cost when admitted", money(cost.total)],
  setup !== null && ["Set up in", duration(1000 * setup)],
];

/** @param {{application: Application}} properties */
export function Request({ application }) {
  const { value, deadline, replies, plan, schedule, start, duration: stay, elastic, attributes } = application;
  const isTimed = start > 0 || stay !== null;
  const facts = [
    (schedule || isTimed || value !== DEFAULT_VALUE) && ["Value", amount(value)],
    deadline !== null && !plan && ["Deadline", duration(deadline)],
    replies > 0 && ["Replies per request", amount(replies)],
    elastic > 1 && ["Elastic", `up to ${amount(elastic)} times its rates`],
    isTimed && schedule?.arrival == null && ["Start", seconds(start)], // or else the clock's time is given
    isTimed && ["Duration", stay === null ? "for ever" : seconds(stay)],
    ...(schedule ? scheduleFacts(application, schedule) : []),
    ...Object.entries(attributes ?? {}).map(([name, each]) => [name, String(each)]),
  ].filter(Boolean);
  return facts.length > 0 && html`<section aria-label="Request"><h3>Request</h3><${Facts} facts=${facts} /></section>`;
}

/**
 * What a plan of them all at once earns, unless that only counts them.
 * @param {Application[]} applications
 */
export const valueFacts = (applications) =>
  applications.some((each) => each.value !== DEFAULT_VALUE)
    ? [["Value admitted", `${worth(applications.filter((each) => each.state === "planned"))} of ${worth(applications)}`]]
    : [];

/**
 * A policy's score so far, over the applications that it has answered.
 * @param {Application[]} applications
 */
export function policyFacts(applications) {
  const answered = applications.filter((each) => typeof each.schedule?.admitted === "boolean");
  const admitted = answered.filter((each) => each.schedule?.admitted);
  return [
    ["Admitted", `${amount(admitted.length)} of ${amount(answered.length)}`],
    ["Value earned", `${worth(admitted)} of ${worth(answered)}`],
  ];
}
