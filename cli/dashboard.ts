import type { Command } from "commander";
import { connect, type ConnectOptions, withConnection } from "./connect.ts";
import { withExamples } from "./options.ts";
import { printJson, printLine } from "./output.ts";

export function register(program: Command): void {
  const command = program.command("dashboard")
    .description("print a link that signs one browser in to the dashboard")
    .option("--json", "print JSON")
    .action(dashboard);
  withExamples(withConnection(command), "dashboard", "dashboard --server https://boot.example.com:6780");
}

async function dashboard(options: ConnectOptions & { json?: boolean }): Promise<void> {
  const { readContact } = await import("../boot/api/contact.ts");
  await using control = await connect(options);
  const { code, seconds } = await control.signIn();
  // A browser does not send the URL's fragment to the server, so the code appears in no log.
  const url = `${(options.server ?? readContact(options.state)?.publicUrl)?.replace(/\/+$/, "")}/#code=${code}`;
  if (options.json) return printJson({ url, seconds });
  printLine(url);
  console.error(`The link works once, within ${seconds / 60} minutes.`);
}
