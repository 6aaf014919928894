// Requests to the controller that served this page.

const TOKEN_KEY = "edgebasin.v1.token";
const PATIENCE = 5000; // ms
const PLANNING_PATIENCE = 120_000;

/** Status 0 means that no answer came. */
export class ApiError extends Error {
  constructor(status, message, problems = []) {
    super(message);
    Object.assign(this, { status, problems });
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

async function request(method, path, body, patience = PATIENCE) {
  const headers = {};
  if (token) headers.Authorization = `Bearer ${token}`;
  if (body) headers["Content-Type"] = "application/json";
  let response, text;
  try {
    const signal = AbortSignal.timeout(patience);
    response = await fetch(`v1${path}`, { method, headers, signal, body: JSON.stringify(body) });
    text = await response.text();
  } catch {
    throw new ApiError(0, "the controller is unreachable");
  }
  let answer;
  try {
    answer = JSON.parse(text || "null");
  } catch {
    throw new ApiError(0, `something other than the controller answered (${response.status})`);
  }
  if (response.ok) return answer;
  const { message = response.statusText, problems } = answer?.error ?? {};
  throw new ApiError(response.status, message, problems);
}

/** A browser takes these two for folders, however they are escaped. */
export const isAddressable = (name) => name !== "." && name !== "..";
const pathOf = (name) => `/applications/${encodeURIComponent(name)}`;

export const api = {
  health: () => request("GET", "/health"),
  topology: () => request("GET", "/topology"),
  layout: () => request("GET", "/layout", undefined, PLANNING_PATIENCE),
  events: (after) => request("GET", `/events?after=${after}`),
  functions: () => request("GET", "/functions"),
  applications: () => request("GET", "/applications"),
  application: (name) => request("GET", pathOf(name)),
  counters: (name) => request("GET", `${pathOf(name)}/counters`),
  preview: (application) =>
    request("POST", "/dry-run", { applications: [application] }, PLANNING_PATIENCE),
  add: (application) => request("POST", "/applications", application, PLANNING_PATIENCE),
  remove: (name) => request("DELETE", pathOf(name), undefined, PLANNING_PATIENCE),
};
