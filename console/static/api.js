const TOKEN = "credid-token";
const PASSING = [0, 429, 502, 503, 504]; // restarts and rate limits
const RETRY_MS = 2000;

export class Refusal extends Error {
  constructor(message, status, retryMs = RETRY_MS) {
    super(message);
    this.status = status;
    this.retryMs = retryMs;
  }
}

export const hasToken = () => Boolean(sessionStorage.getItem(TOKEN));

export function rememberToken(token) {
  const last = sessionStorage.getItem(TOKEN);
  // Anything else cannot go in a header, and is no token.
  sessionStorage.setItem(TOKEN, token.trim().replace(/[^!-~]/g, "?"));
  if (last && last !== sessionStorage.getItem(TOKEN)) dispatchEvent(new Event("caller-changed"));
}

export async function call(path, options = {}) {
  const headers = { ...options.headers, Authorization: `Bearer ${sessionStorage.getItem(TOKEN)}` };
  let response;
  try {
    response = await fetch(path, { ...options, headers, credentials: "omit" });
  } catch (error) {
    if (error.name === "AbortError") throw error;
    throw new Refusal("the console does not answer", 0);
  }
  if (response.ok) return response;
  if (response.status === 401) dispatchEvent(new Event("token-refused"));
  const { detail } = await response.json().catch(() => ({}));
  const retryMs = 1000 * Number(response.headers.get("Retry-After")) || RETRY_MS;
  throw new Refusal(detail ?? `the console answered with status ${response.status}`, response.status, retryMs);
}

export const json = async (path, options) => (await call(path, options)).json();

export const posting = (value, signal) => ({
  method: "POST",
  headers: { "Content-Type": "application/json" },
  body: JSON.stringify(value),
  signal,
});

export function pause(ms, signal) {
  signal.throwIfAborted();
  return new Promise((resume, stop) => {
    const onAbort = () => stop(signal.reason);
    signal.addEventListener("abort", onAbort, { once: true });
    setTimeout(() => resume(signal.removeEventListener("abort", onAbort)), ms);
  });
}

/** Tries again for as long as `isPassing` says that the refusal will pass. */
export async function patiently(attempt, signal, onDelay, isPassing = (error) => PASSING.includes(error.status)) {
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      if (!isPassing(error)) throw error;
      onDelay(error.message);
      await pause(error.retryMs, signal);
    }
  }
}

/** The verdict's signed bytes. Once the text is on the topic, this waits through restarts and rate limits. */
export async function audit(body, signal, onDelay) {
  const headers = { "Content-Type": "application/json" };
  const receipt = await json("v1/audits", { method: "POST", headers, body, signal });
  for (;;) {
    const response = await patiently(() => call(`.${receipt.url}&wait=10`, { signal }), signal, onDelay);
    if (response.status === 200) return await response.text();
    onDelay("a vendor has not answered yet");
  }
}
