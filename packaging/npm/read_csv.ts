// Prints the hosts of a CSV file as JSON, for mod.js.
import { readCsv } from "../../infra/csv.ts";
import { messageOf } from "../../mod/text/printable.ts";

try {
  console.log(JSON.stringify(readCsv(Deno.args[0])));
} catch (error) {
  console.error(messageOf(error));
  Deno.exitCode = 1;
}
