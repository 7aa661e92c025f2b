import { z } from "zod";
import { CLIENT_KINDS } from "../../infra/clients.ts";
import { formatPath, type Path } from "../../infra/fault.ts";
import type { Steps } from "../../infra/pace.ts";
import type { SameType } from "../../infra/schema/same_type.ts";
import { ARCHES } from "../../infra/values.ts";
import { type Control, ControlError, type OperationName } from "../operate/control.ts";
import { STAGES } from "../state/stage.ts";

const name = z.string().min(1).max(300);
const count = z.int().min(0);
const revision = z.int().min(1);
const nothing = z.strictObject({});

/** Any JSON object. Its content is validated when it is compiled. */
const fleet: z.ZodType<object> = z.record(z.string(), z.unknown());

const fleetData = {
  fleet: fleet.optional().describe("The fleet, as `defineFleet` takes it"),
  texts: z.record(z.string(), z.string()).optional().describe(
    "The text of each template file, by its path in the fleet",
  ),
  origin: z.strictObject({ base: z.string(), sources: z.array(z.string()) }).optional()
    .describe("Ignored unless the request comes from a command that was given the state folder"),
};

const consent = {
  expect: count.optional().describe("Refuse unless this revision is in force; 0 for none"),
  startInstalls: z.boolean().optional().describe("Without it, a change that would start an install is refused"),
  note: z.string().max(1000).optional(),
};

/** What each operation takes, from its path, its query and its body together. */
export const REQUESTS = {
  status: nothing,
  plan: z.strictObject({ ...fleetData, revision: revision.optional(), host: name.optional() }),
  apply: z.strictObject({ ...fleetData, fleet, ...consent }),
  rollback: z.strictObject({ revision, ...consent }),
  history: z.strictObject({ limit: z.int().min(1).max(1000).optional().describe("Only this many, the newest") }),
  changes: z.strictObject({ revision }),
  explain: z.strictObject({
    machine: name.describe("A MAC, a UUID, or a host's name or address"),
    client: z.enum(CLIENT_KINDS).optional(),
    arch: z.enum(ARCHES).optional(),
    uuid: name.optional(),
    network: name.optional(),
    ...fleetData,
  }),
  hosts: z.strictObject({
    machine: name.optional().describe("Just this host or MAC"),
    search: z.string().max(300).optional(),
    stage: z.enum(STAGES).optional(),
    recent: z.boolean().optional().describe("Put the machines that were last heard from first"),
    offset: count.optional(),
    limit: count.optional(),
  }),
  reinstall: z.strictObject({ host: name, cancel: z.boolean().optional().describe("Mark it as needing no install") }),
  wake: z.strictObject({ machine: name.describe("A host's name, or a MAC") }),
  approve: z.strictObject({ mac: name, profile: name }),
  revokeApproval: z.strictObject({ mac: name }),
  leases: z.strictObject({ all: z.boolean().optional().describe("Include the leases that have ended") }),
  importLeases: z.strictObject({
    leases: z.array(
      z.strictObject({ address: name, mac: name, expires: z.number().nullable(), hostname: z.string().optional() }),
    ),
  }),
  events: z.strictObject({
    after: count.optional().describe("The `last` of the previous answer"),
    machine: name.optional().describe("A host's name, a MAC or an address"),
    kind: name.optional(),
    limit: count.optional(),
    wait: z.int().min(0).max(60).optional().describe("Seconds to wait when there is nothing new"),
  }),
  audit: z.strictObject({ limit: count.optional() }),
  tokens: nothing,
  createToken: z.strictObject({ name, role: z.enum(["read", "admin"]) }),
  revokeToken: z.strictObject({ name }),
  signIn: nothing,
  backup: nothing,
} satisfies Record<OperationName, z.ZodObject>;

/** An operation's argument as it is sent. A list is wrapped in an object. */
type RequestOf<K extends OperationName, Argument = Parameters<Control[K]>[0]> = K extends "importLeases"
  ? { leases: Argument }
  : [Argument] extends [undefined] ? Record<string, never>
  : NonNullable<Argument>;

true satisfies SameType<
  { [K in OperationName]: RequestOf<K> },
  { [K in keyof typeof REQUESTS]: z.output<typeof REQUESTS[K]> },
  "Control",
  "REQUESTS"
>;

/** Validates a request. `texts` are the fields from the URL, which are converted if they hold a number or a boolean. */
export function* parseRequest(
  operation: OperationName,
  texts: Record<string, string>,
  body: Record<string, unknown>,
): Steps<unknown> {
  const schema = REQUESTS[operation];
  const shape: Record<string, z.ZodType> = schema.shape;
  const typed = Object.entries(texts).map(([key, text]) => {
    const isText = !Object.hasOwn(shape, key) || shape[key].safeParse(text).success;
    return [key, !isText && /^(0|[1-9]\d{0,14}|true|false)$/.test(text) ? JSON.parse(text) : text];
  });
  const request = { ...body, ...Object.fromEntries(typed) };
  if (operation !== "importLeases" || !Array.isArray(request.leases)) return valid(schema, request);
  // zod cannot be interrupted, so a list that may be long is taken one item at a time.
  valid(schema, { ...request, leases: [] });
  for (const [place, item] of request.leases.entries()) {
    valid(REQUESTS.importLeases.shape.leases.element, item, "leases", place);
    yield;
  }
  return request;
}

function valid(schema: z.ZodType, value: unknown, ...prefix: Path): unknown {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const [{ path, message }] = result.error.issues;
  throw new ControlError(400, [formatPath([...prefix, ...path as Path]), message].filter(Boolean).join(": "));
}
