// Requests to the server of this page: a controller, or `edgebasin view`.

const TOKEN_KEY = "edgebasin.v1.token";
const PATIENCE = 5000; // ms
const PLANNING_PATIENCE = 120_000;

const RUN_HEADER = "Edgebasin-Run";
export const OTHER_RUN = 412;

/** Status 0 means that no answer came. */
export class ApiError extends Error {
  constructor(status, message, problems = []) {
    super(message);
    Object.assign(this, { status, problems, time: Date.now() / 1000 });
  }
}

// A browser may refuse storage; the token then lasts until the page is reloaded.
function withStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}

let token = withStorage((storage) => storage.getItem(TOKEN_KEY));

export const hasToken = () => Boolean(token);

export function setToken(value) {
  token = value;
  withStorage((storage) => storage.setItem(TOKEN_KEY, value));
}

let shownRun = null;

/** From now on, only this run of the server may answer, or be changed. */
export function setRun(run) {
  shownRun = run;
}

/** The response, and its body: a Blob for a file, else the JSON value. A `run` of null is any. */
async function exchange(method, path, body, patience, run) {
  const headers = {};
  if (shownRun) headers[RUN_HEADER] = shownRun;
  if (token) headers.Authorization = `Bearer ${token}`;
  if (body) headers["Content-Type"] = "application/json";
  let response, content;
  try {
    const signal = AbortSignal.timeout(patience);
    response = await fetch(`v1${path}`, { method, headers, signal, body: JSON.stringify(body) });
    const isFile = response.headers.has("Content-Disposition");
    content = await (isFile ? response.blob() : response.text());
    if (isFile) return [response, content];
  } catch {
    throw new ApiError(0, "Edgebasin does not answer");
  }
  try {
    content = JSON.parse(content || "null");
  } catch {
    throw new ApiError(0, `something other than Edgebasin answered (${response.status})`);
  }
  const wanted = run === undefined ? shownRun : run;
  if (wanted && response.status !== OTHER_RUN && (response.headers.get(RUN_HEADER) ?? wanted) !== wanted) {
    throw new ApiError(OTHER_RUN, "Edgebasin has been restarted");
  }
  if (response.ok) return [response, content];
  const { message = response.statusText, problems } = content?.error ?? {};
  throw new ApiError(response.status, message, problems);
}

const get = async (path, patience = PATIENCE) =>
  (await exchange("GET", path, undefined, patience))[1];
const getFrom = async (run, path) => (await exchange("GET", path, undefined, PATIENCE, run))[1];
const send = async (method, path, body) =>
  (await exchange(method, path, body, PLANNING_PATIENCE))[1];

async function health() {
  const [{ headers }, totals] = await exchange("GET", "/health", undefined, PATIENCE, null);
  return { ...totals, run: headers.get(RUN_HEADER) };
}

/** A plain link could not carry the token. */
async function download(path) {
  const [{ headers }, file] = await exchange("GET", path, undefined, PLANNING_PATIENCE);
  const disposition = headers.get("Content-Disposition");
  const [, name] = /filename\*=UTF-8''(.*)/.exec(disposition) ?? /filename="?([^";]*)/.exec(disposition);
  const href = URL.createObjectURL(file);
  Object.assign(document.createElement("a"), { href, download: decodeURIComponent(name) }).click();
  setTimeout(() => URL.revokeObjectURL(href), PLANNING_PATIENCE);
}

// A browser takes "." and ".." for folders, however they are escaped. The API ignores the space.
const segment = (name) => encodeURIComponent(/^\.\.?$/.test(name) ? ` ${name}` : name);
const pathOf = (name) => `/applications/${segment(name)}`;
const query = (application, more) =>
  new URLSearchParams({ ...(application !== null && { application }), ...more });

export const api = {
  health,
  topology: (run) => getFrom(run, "/topology"),
  layout: () => get("/layout", PLANNING_PATIENCE),
  events: (run, after) => getFrom(run, `/events?after=${after}`),
  applications: (run) => getFrom(run, "/applications"),
  application: (name) => get(pathOf(name)),
  counters: (name) => get(`${pathOf(name)}/counters`),
  load: (name) => get(`${pathOf(name)}/load`),
  delivery: (name) => get(`${pathOf(name)}/delivery`),
  throttles: () => get("/throttles"),
  comparison: (name) => get(`/comparison?${query(name)}`),
  preview: (application) => send("POST", "/dry-run", { applications: [application] }),
  trial: (application) => send("POST", "/trial", application),
  add: (application) => send("POST", "/applications", application),
  change: (application) => send("PUT", pathOf(application.name), application),
  remove: (name) => send("DELETE", pathOf(name)),
  functions: () => get("/functions"),
  programs: () => get("/programs"),
  putFunction: (name, fields) => send("PUT", `/functions/${segment(name)}`, fields),
  removeFunction: (name) => send("DELETE", `/functions/${segment(name)}`),
  setLink: (ends, up) => send("PUT", "/links", { ends, up }),
  setAlgorithm: (algorithm) => send("PUT", "/algorithm", { algorithm }),
  setPolicy: (policy) => send("PUT", "/policy", { policy }),
  timeline: (time) => get(`/timeline?${new URLSearchParams({ time })}`, PLANNING_PATIENCE),
  saveScenario: () => download("/scenario"),
  savePicture: (name, format, compared) =>
    download(`${compared ? "/comparison" : ""}/picture?${query(name, { format })}`),
};
