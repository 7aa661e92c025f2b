import { type Command, Option } from "commander";
import type { Token } from "../infra/store/mod.ts";
import { connect, type ConnectOptions, withConnection } from "./connect.ts";
import { withExamples } from "./options.ts";
import { formatTime, printJson, printLine, printTable } from "./output.ts";

type Options = ConnectOptions & { json?: boolean };

export function register(program: Command): void {
  const token = program.command("token").description("make, list and revoke the tokens of the admin API");
  withExamples(token, "token create ci --role admin", "token list", "token revoke ci");
  const add = (name: string, description: string, example: string): Command =>
    withExamples(withConnection(token.command(name).description(description).option("--json", "print JSON")), example);
  add("create", "make a token, and show it once", "token create ci --role admin")
    .argument("<name>", "the token's name in the audit trail")
    .addOption(new Option("--role <role>", "what it may do").choices(["read", "admin"]).default("read"))
    .action(create);
  add("list", "list the tokens", "token list").action(list);
  add("revoke", "revoke a token, and end its dashboard sessions", "token revoke ci").argument("<name>").action(revoke);
}

async function create(name: string, options: Options & Pick<Token, "role">): Promise<void> {
  await using control = await connect(options);
  const made = await control.createToken({ name, role: options.role });
  if (options.json) return printJson(made);
  printLine(made.token);
  console.error(`This ${made.role} token is not shown again; only its hash is kept.`);
}

async function list(options: Options): Promise<void> {
  await using control = await connect(options);
  const tokens = await control.tokens();
  if (options.json) return printJson(tokens);
  const rows = tokens.map(({ name, role, time }) => [name, role, formatTime(time)]);
  printTable(["NAME", "ROLE", "MADE"], rows, "there are no tokens");
}

async function revoke(name: string, options: Options): Promise<void> {
  await using control = await connect(options);
  const revoked = await control.revokeToken({ name });
  if (options.json) printJson(revoked);
  else printLine(`Token ${revoked.name} is revoked.`);
}
