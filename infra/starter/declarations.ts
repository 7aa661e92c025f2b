import dsl from "../dsl.ts" with { type: "text" };
import fleet from "../types/fleet.ts" with { type: "text" };
import host from "../types/host.ts" with { type: "text" };
import installers from "../types/installers.ts" with { type: "text" };
import network from "../types/network.ts" with { type: "text" };
import profile from "../types/profile.ts" with { type: "text" };
import values from "../types/values.ts" with { type: "text" };
import windows from "../types/windows.ts" with { type: "text" };

// `init` recognises its own file by this line, so changing it would leave existing copies out of date for good.
const HEADER = '// The types of "bootloom". `bootloom init` writes this file again, so do not edit it.\n';

// `{ href }` stands in for `URL`, because an editor in a project with no installed types may not know `URL`.
const READ_CSV = `/** The hosts of a CSV file, for a fleet's \`hosts\`. A relative path starts from the fleet file. */
export declare function readCsv(path: string | { readonly href: string }): Record<string, Host>;
`;

/** One declaration file, with no imports, for all that `import ... from "bootloom"` gives. */
export function declarations(): string {
  const signatures = dsl.replace(/^export (function [^]*?) \{\n[^]*?^\}$/gm, "export declare $1;");
  const parts = [signatures, READ_CSV, fleet, host, network, profile, installers, windows, values];
  return [HEADER, ...parts.map((text) => text.replace(/^import [^;]*;\n/gm, "").trimStart())].join("\n");
}
