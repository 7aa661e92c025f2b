// Lists all that users build on, one fact a line. To accept a change or record an addition:
//   scripts/deno run -A tests/compat/surface.ts
import { fileURLToPath } from "node:url";
import { z } from "zod";
import { describeApi } from "../../boot/api/openapi.ts";
import { buildProgram } from "../../cli/mod.ts";
import { fleet } from "../../infra/schema/fleet.ts";

export const SNAPSHOT = new URL("fixtures/surface.txt", import.meta.url);

export async function surface() {
  const fleetKeys = z.toJSONSchema(fleet, { io: "input", unrepresentable: "any" });
  return [...new Set([...await types(), ...keys("fleet", fleetKeys), ...commands(buildProgram()), ...routes()])].sort();
}

async function types() {
  const { stdout } = await new Deno.Command(Deno.execPath(), {
    args: ["doc", "--quiet", "mod.ts"],
    cwd: fileURLToPath(new URL("../..", import.meta.url)),
    env: { NO_COLOR: "1" },
  }).output();
  return new TextDecoder().decode(stdout).split(/^Defined in .*\n+/m).slice(1).flatMap((block) => {
    const [head, ...rest] = block.split("\n");
    const [, kind, name] = /^(\w+) (\w+)/.exec(head) ?? [];
    // An alias of plain alternatives may gain more.
    const [, alias, alternatives] = /^(type .*?) = ([^{(=]*)$/.exec(head) ?? [];
    if (alias) return alternatives.split(" | ").map((one) => `${alias} takes ${one}`);
    if (kind !== "interface") return [head];
    const members = rest.filter((line) => /^ {2}(readonly |\[|\w+\??: )/.test(line)).map((line) => line.trim());
    const required = members.flatMap((member) => /^(?:readonly )?(\w+):/.exec(member)?.[1] ?? []);
    return [
      head,
      `interface ${name} requires [${required.sort()}]`,
      ...members.map((one) => `interface ${name} has ${one}`),
    ];
  });
}

/** The paths into a JSON Schema, with the kinds of value that each takes and the keys that it must have. */
function* keys(path, schema) {
  const { anyOf, oneOf, allOf, properties, required, additionalProperties, items, prefixItems, type } = schema;
  for (const one of [anyOf, oneOf, allOf].flat().filter(Boolean)) {
    const tag = one.properties?.type?.const;
    yield* keys(tag ? `${path}(${tag})` : path, one);
  }
  const values = schema.enum ?? ("const" in schema ? [schema.const] : undefined);
  for (const kind of values?.map((value) => JSON.stringify(value)) ?? [type ?? []].flat()) {
    yield `${path}: ${kind}${required?.length ? ` with ${required.toSorted()}` : ""}`;
  }
  for (const [name, inner] of Object.entries(properties ?? {})) {
    const lines = [...keys(`${path}.${name}`, inner)];
    yield* lines.length > 0 ? lines : [`${path}.${name}`];
  }
  if (typeof additionalProperties === "object") yield* keys(`${path}.*`, additionalProperties);
  for (const item of [items, prefixItems].flat().filter(Boolean)) yield* keys(`${path}[]`, item);
}

function* commands(command, path = command.name()) {
  const names = command.registeredArguments.map((one) =>
    `${one.required ? "<" : "["}${one.name()}${one.variadic ? "..." : ""}${one.required ? ">" : "]"}`
  );
  const mandatory = command.options.filter((option) => option.mandatory).map((option) => option.long);
  yield [path, ...names, ...mandatory].join(" ") + ": command";
  for (const { flags, defaultValue, envVar, argChoices = [] } of command.options) {
    const fallback = defaultValue === undefined ? "" : `, default ${JSON.stringify(defaultValue)}`;
    yield `${path} ${flags}: flag${fallback}${envVar ? `, from ${envVar}` : ""}`;
    for (const choice of argChoices) yield `${path} ${flags}: takes ${choice}`;
  }
  for (const inner of command.commands) yield* commands(inner, `${path} ${inner.name()}`);
}

/** Those of the admin port. The boot ports have no table of routes, so state_test.ts asks for each. */
function* routes() {
  for (const [path, methods] of Object.entries(describeApi().paths)) {
    for (const [method, { parameters = [], requestBody, responses }] of Object.entries(methods)) {
      const route = `route ${method.toUpperCase()} ${path}`;
      const schemaOf = (body) => body?.content?.["application/json"]?.schema ?? {};
      yield route;
      for (const { name, schema } of parameters) yield* keys(`${route} parameter ${name}`, schema);
      yield* keys(`${route} body`, schemaOf(requestBody));
      // A reply may gain keys.
      for (const line of keys(`${route} reply`, schemaOf(responses[200]))) yield line.replace(/ with \S+$/, "");
    }
  }
}

if (import.meta.main) Deno.writeTextFileSync(SNAPSHOT, `${(await surface()).join("\n")}\n`);
