import { assertEditsFailToCompile } from "../../support/one_sided_edits.ts";

const replace = (file, from, to, error) => ({ file: `boot/${file}.ts`, from, to, error });
const insert = (file, after, text, error) => replace(file, after, `${after} ${text}`, error);
const only = (what, here, there) => `"${what} in ${here}, but not in ${there}"`;
const KEY = ": z.string().optional(),";

const TYPES_AND_SCHEMAS = [
  insert("operate/control", "interface HostQuery {", "a?: string;", only("hosts.a is", "Control", "REQUESTS")),
  insert("operate/control", "interface Consent {", "b?: string;", only("rollback.b is", "Control", "REQUESTS")),
  insert("operate/control", "interface Pool {", "c?: string;", only("status.pools[].c is", "Control", "REPLIES")),
  insert(
    "preview/plan/types",
    "interface FileDiff {",
    "d?: 1;",
    only("plan.groups[].files[].d is", "Control", "REPLIES"),
  ),
  insert("state/events/event", "interface Who {", "e?: 1;", only("events.events[].e is", "Control", "REPLIES")),
  insert("api/requests", "events: z.strictObject({", `f${KEY}`, only("events.f is", "REQUESTS", "Control")),
  insert("api/replies", "install: z.object({", `g${KEY}`, only("approve.install.g is", "REPLIES", "Control")),
  insert(
    "api/replies",
    "const eventFields = z.object({",
    `h${KEY}`,
    only("events.events[].h is", "REPLIES", "Control"),
  ),
  insert("api/replies", "const FAILURE = z.object({", `i${KEY}`, only("i is", "FAILURE", "Failure")),
  insert("api/replies", 'z.enum(["live",', '"j",', only("leases[].state can be 'j'", "REPLIES", "Control")),
  replace("api/requests", "  signIn: nothing,", "signIn: z.strictObject({ k: name }),", /"signIn\.\S+ [^"]*REQUESTS/),
];

const MISSING_OPERATIONS = [
  replace("api/requests", "  tokens: nothing,", "", only("tokens is", "Control", "REQUESTS")),
  replace("api/replies", "  revokeToken: token,", "", only("revokeToken is", "Control", "REPLIES")),
  replace("api/operations", "  tokens: operation(", "// ", /Property 'tokens' is missing[^]*?api\/operations\.ts/),
];

const emit = (fields) => `((events: Emitter) => events.emit({ ${fields}, message: "" }));`;
const EVENTS = [
  ['kind: "dchp", outcome: "offer"', /Type '"dchp"' is not assignable/],
  ['kind: "tftp", outcome: "offer"', /kind: "tftp"; outcome: "offer"[^\n]* is not assignable/],
  ['kind: "install"', /kind: "install"; message: string; \}' is not assignable/],
].map(([fields, error]) =>
  replace("state/events/event", "export type Level", `${emit(fields)} export type Level`, error)
);

Deno.test("an edit to one side of the admin API, or an event that is not in the table, does not compile", () =>
  assertEditsFailToCompile(
    ["boot/api/requests.ts", "boot/api/replies.ts", "boot/api/operations.ts"],
    [...TYPES_AND_SCHEMAS, ...MISSING_OPERATIONS, ...EVENTS],
  ));
