import { z } from "zod";
import manifest from "../../package.json" with { type: "json" };
import type { OperationName } from "../operate/control.ts";
import { type Operation, OPERATIONS } from "./operations.ts";
import { FAILURE, REPLIES } from "./replies.ts";
import { REQUESTS } from "./requests.ts";

type Schema = z.core.JSONSchema.JSONSchema;

/** The admin API in OpenAPI 3.1, made from the tables that serve it. */
export function describeApi(): object {
  const paths: Record<string, Record<string, object>> = {
    "/metrics": {
      get: {
        operationId: "metrics",
        summary: "Metrics in Prometheus's text format",
        responses: { 200: { description: "The metrics", content: { "text/plain": { schema: { type: "string" } } } } },
      },
    },
  };
  for (const [name, operation] of Object.entries(OPERATIONS)) {
    const path = operation.path.replace(/:(\w+)/g, "{$1}");
    (paths[path] ??= {})[operation.method.toLowerCase()] = describe(name as OperationName, operation);
  }
  return {
    openapi: "3.1.0",
    info: { title: "Bootloom admin API", version: manifest.version },
    security: [{ token: [] }],
    paths,
    components: {
      securitySchemes: { token: { type: "http", scheme: "bearer" } },
      schemas: { Failure: schemaOf(FAILURE) },
    },
  };
}

function describe(name: OperationName, { method, path, role, summary }: Operation): object {
  const { properties = {}, required = [], ...rest } = schemaOf(REQUESTS[name]);
  const placeOf = (key: string): string =>
    path.split("/").includes(`:${key}`) ? "path" : method === "GET" ? "query" : "body";
  const { body = [], path: inPath = [], query = [] } = Object.groupBy(
    Object.entries(properties),
    ([key]) => placeOf(key),
  );
  const json = (schema: object): object => ({ "application/json": { schema } });
  const needed = required.filter((key) => placeOf(key) === "body");
  return {
    operationId: name,
    summary,
    description: role === "admin" ? "Needs an admin token." : "Needs a token of either role.",
    parameters: [...inPath, ...query].map(([key, schema]) => (
      { name: key, in: placeOf(key), required: required.includes(key), schema }
    )),
    requestBody: body.length === 0 ? undefined : {
      required: needed.length > 0,
      content: json({ ...rest, properties: Object.fromEntries(body), required: needed }),
    },
    responses: {
      200: {
        description: "Done",
        content: name === "backup" ? { "application/gzip": {} } : json(schemaOf(REPLIES[name])),
      },
      default: { description: "The reason for the failure", content: json({ $ref: "#/components/schemas/Failure" }) },
    },
  };
}

/** In zod's `input` mode a plain object allows further keys, so a later release may add fields to its replies. */
function schemaOf(type: z.ZodType): Schema {
  const { $schema: _, ...schema } = z.toJSONSchema(type, { io: "input" });
  return schema;
}
