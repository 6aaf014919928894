// The controller's topology, arranged for look-up.

export const pairKey = (a, b) => JSON.stringify(a < b ? [a, b] : [b, a]);

const sum = (values) => (values.includes(null) ? null : values[0] + values[1]);

function readNode(node, point) {
  const gone = node.isHost ? "unplugged" : "switch lost";
  const lost = !node.connected ? gone : node.cloudlet === "lost" ? "cloudlet lost" : null;
  const share = node.capacity ? Math.min(1, (node.used + node.load) / node.capacity) : null;
  return {
    ...node,
    name: node.label || node.id,
    lost,
    share,
    at: point && { x: point[0], y: -point[1] },
  };
}

/** The hosts that are nodes of their own, each once however many addresses it has. */
const ownNodes = (hosts) =>
  hosts.filter((host, at) => host.id !== host.node && host.id !== hosts[at - 1]?.id);

/** The network with the `load` and the `rates` of another plan. */
export function withPlan(network, { load, resource_load, rates }) {
  const nodes = network.nodes.map((node) => ({
    ...readNode({
      ...node,
      load: Object.hasOwn(load, node.id) ? load[node.id] : 0,
      resource_load: Object.hasOwn(resource_load, node.id) ? resource_load[node.id] : {},
    }),
    at: node.at,
  }));
  const links = network.links.map((link, at) => {
    const planned = rates[at] ?? [0, 0];
    return { ...link, planned, total: { planned: sum(planned), live: null } };
  });
  return { ...network, nodes, drawn: nodes.filter((node) => node.at), links };
}

export function readNetwork(topology, points, mode) {
  const hosts = ownNodes(topology.hosts).map((host) => ({ ...host, isHost: true, connected: host.up }));
  const nodes = [...topology.nodes, ...hosts].map((node) => readNode(node, points.get(node.id)));
  const meant = new Map(topology.hosts.flatMap((host) => host.names.map((name) => [name, host.id])));
  const byId = new Map(nodes.map((node) => [node.id, node]));
  const drawn = nodes.filter((node) => node.at);
  return {
    mode,
    nodes,
    byId,
    drawn,
    drawing: JSON.stringify(drawn.map((node) => [node.id, node.at])),
    nameOf: (id) => byId.get(id)?.name ?? id,
    nodeOf: (name) => meant.get(name) ?? name,
    cables: hosts.map((host) => ({ ends: [host.id, host.node], up: host.up })),
    links: topology.links.map((link) => ({
      ...link,
      key: JSON.stringify([link.ends, link.ports]),
      total: { planned: sum(link.planned), live: link.up ? sum(link.measured) : null },
    })),
  };
}
