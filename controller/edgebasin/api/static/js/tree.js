// A plan's steps, read as a tree of streams.

import { inOrder } from "./format.js";

export const STAGES = { raw: "before the chain", part: "part way", done: "after the chain" };

/**
 * Each step gains its `children`, its `roles` and the `stage` of the stream that leaves it.
 * `steps` and `hops` are in the order in which the streams pass them, so the root is last.
 */
export function readTree(planned) {
  const byId = new Map(planned.map((step) => [step.id, { ...step, children: [] }]));
  for (const step of byId.values()) {
    step.next = byId.get(step.parent) ?? null;
    step.next?.children.push(step);
  }
  // So that two plans with the same tree draw it the same way.
  for (const step of byId.values()) step.children.sort((a, b) => inOrder(a.node, b.node));
  const root = [...byId.values()].find((step) => !step.next);
  const steps = [];
  for (const pending = [root]; pending.length; pending.push(...steps.at(-1).children)) {
    const step = pending.pop();
    step.depth = step.next ? step.next.depth + 1 : 0;
    steps.push(step);
  }
  steps.reverse();
  for (const step of steps) {
    step.passed = (step.children[0]?.passed ?? 0) + step.functions.length;
    step.inputs = step.children.length + step.source;
    step.vnfs = step.functions.map((name, at) => ({ name, instances: step.instances[at] }));
    step.roles = [
      step.source && "source",
      step.inputs > 1 && "merge",
      step.vnfs.length && "functions",
      step === root && "destination",
    ].filter(Boolean);
  }
  for (const step of steps) {
    step.stage = step.passed === root.passed ? "done" : step.passed ? "part" : "raw";
  }
  const hops = steps
    .filter((step) => step.next && step.next.node !== step.node)
    .map(({ id, node, next, stage, rate }) => ({ id, from: node, to: next.node, stage, rate }));
  return { root, steps, hops };
}

export const hopKey = (hop) => JSON.stringify([hop.from, hop.to]);

/** The hops that a new tree gave up, and the keys of those that it took up; null if none. */
export function treeChange(before, after) {
  const [old, fresh] = [before, after].map(({ hops }) => new Map(hops.map((h) => [hopKey(h), h])));
  const left = [...old].filter(([key]) => !fresh.has(key)).map(([, hop]) => hop);
  const taken = new Set([...fresh.keys()].filter((key) => !old.has(key)));
  return left.length || taken.size ? { left, taken } : null;
}
