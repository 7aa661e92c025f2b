import type { Token } from "../../infra/store/mod.ts";
import type { OperationName } from "../operate/control.ts";

export interface Operation {
  readonly method: "GET" | "POST" | "PUT" | "DELETE";
  /** Each `:name` is a field of the request. The other fields go in the query of a GET, or else in a JSON body. */
  readonly path: string;
  readonly role: Token["role"];
  readonly summary: string;
}

function operation(route: string, role: Operation["role"], summary: string): Operation {
  const [method, path] = route.split(" ");
  return { method: method as Operation["method"], path: `/api/v1${path}`, role, summary };
}

/** The admin API. The server, its client and the OpenAPI description are all made from this table. */
export const OPERATIONS: Readonly<Record<OperationName, Operation>> = {
  status: operation("GET /status", "read", "The revision in force, stages, pools and transfers"),
  plan: operation("POST /plan", "read", "What a fleet, or a return to a revision, would change"),
  apply: operation("POST /apply", "admin", "Put a fleet in force"),
  rollback: operation("POST /rollback", "admin", "Put an earlier revision's content in force, as a new revision"),
  history: operation("GET /revisions", "read", "The revisions that are kept, newest first"),
  changes: operation("GET /revisions/:revision", "read", "What a revision changed"),
  explain: operation("POST /explain", "read", "A machine's boot step by step, and how far it really got"),
  hosts: operation("GET /hosts", "read", "Declared hosts, and the other machines that have been seen"),
  reinstall: operation("POST /hosts/:host/reinstall", "admin", "Start a host's install again, or cancel it"),
  wake: operation("POST /hosts/:machine/wake", "admin", "Send Wake-on-LAN packets"),
  approve: operation("PUT /approvals/:mac", "admin", "Pick the profile of an undeclared machine"),
  revokeApproval: operation("DELETE /approvals/:mac", "admin", "Take an approval back"),
  leases: operation("GET /leases", "read", "Leases, by address"),
  importLeases: operation("POST /leases", "admin", "Take over another server's leases"),
  events: operation("GET /events", "read", "Recent events; with `after` and `wait`, the next ones"),
  audit: operation("GET /audit", "read", "Who changed what, oldest first"),
  tokens: operation("GET /tokens", "admin", "The names and roles of the tokens"),
  createToken: operation("POST /tokens", "admin", "Make a token, which is shown only here"),
  revokeToken: operation("DELETE /tokens/:name", "admin", "Revoke a token"),
  signIn: operation("POST /sign-in", "read", "A code that signs one browser in to the dashboard, with this role"),
  backup: operation("GET /backup", "admin", "All revisions, records and keys, as one file"),
};
