const TOKEN = "credid-token";

export class Refusal extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

export const hasToken = () => Boolean(sessionStorage.getItem(TOKEN));

export function rememberToken(token) {
  // Anything else cannot go in a header, and is no token.
  sessionStorage.setItem(TOKEN, token.trim().replace(/[^!-~]/g, "?"));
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
  throw new Refusal(detail ?? `the console answered with status ${response.status}`, response.status);
}

export const json = async (path, options) => (await call(path, options)).json();

/** The verdict's signed bytes. Once the text is on the topic, this waits through restarts and rate limits. */
export async function audit(body, signal, onDelay) {
  const headers = { "Content-Type": "application/json" };
  const receipt = await json("v1/audits", { method: "POST", headers, body, signal });
  for (;;) {
    try {
      const response = await call(`.${receipt.url}&wait=10`, { signal });
      if (response.status === 200) return await response.blob();
      onDelay("a vendor has not answered yet");
    } catch (error) {
      if (![0, 429, 502, 503, 504].includes(error.status)) throw error;
      onDelay(error.message);
      await new Promise((resume) => setTimeout(resume, 2000));
    }
  }
}
