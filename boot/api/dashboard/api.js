// The session's secret goes in a header, never in a cookie, which other sites and other ports would share.

export class SignedOut extends Error {}

export const isSignedIn = () => sessionStorage.getItem("session") !== null;

export function api(path, { method = "GET", query = {}, body, secret = sessionStorage.getItem("session") } = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== "");
  return send(`api/v1/${path}?${new URLSearchParams(given)}`, method, body, secret);
}

export async function signInWithCode(code) {
  sessionStorage.setItem("session", (await send("session", "POST", { code })).session);
}

/** Exchanges the token for a session, so that the browser never stores the token. */
export async function signInWithToken(secret) {
  await signInWithCode((await api("sign-in", { method: "POST", secret })).code);
}

export async function signOut() {
  await send("session", "DELETE", undefined, sessionStorage.getItem("session")).catch(() => {});
  sessionStorage.removeItem("session");
}

async function send(url, method, body, secret) {
  const headers = { "Content-Type": "application/json", ...secret && { Authorization: `Bearer ${secret}` } };
  const response = await fetch(url, { method, headers, body: body && JSON.stringify(body) });
  const answer = await response.json();
  if (response.ok) return answer;
  const faults = answer.faults?.filter(({ severity }) => severity === "error").map(({ message }) => message) ?? [];
  throw new (response.status === 401 ? SignedOut : Error)([answer.error, ...faults.slice(0, 3)].join(": "));
}
