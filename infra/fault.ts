import { printable } from "../mod/text/printable.ts";

/** A fleet may have a fault in every host, and formatting them all would stall a service. */
const FAULTS_IN_MESSAGE = 200;

export type Path = readonly (string | number)[];

/** Something wrong with a fleet. An error stops it from being served; a warning does not. */
export interface Fault {
  readonly severity: "error" | "warning";
  /** The key at fault, from the top of the fleet. */
  readonly path: Path;
  readonly message: string;
  /** What to do about it. */
  readonly hint?: string;
  readonly file?: string;
  readonly line?: number;
}

export class Faults {
  readonly list: Fault[] = [];

  error(path: Path, message: string, hint?: string): void {
    this.list.push({ severity: "error", path, message, hint });
  }

  warn(path: Path, message: string, hint?: string): void {
    this.list.push({ severity: "warning", path, message, hint });
  }
}

export class FleetError extends Error {
  override name = "FleetError";

  constructor(readonly faults: readonly Fault[]) {
    const more = faults.length > FAULTS_IN_MESSAGE ? [`... and ${faults.length - FAULTS_IN_MESSAGE} more`] : [];
    super([...faults.slice(0, FAULTS_IN_MESSAGE).map(formatFault), ...more].join("\n"));
  }
}

export function hasErrors(faults: readonly Fault[]): boolean {
  return faults.some((fault) => fault.severity === "error");
}

export function formatPath(path: Path): string {
  return path.map((key, index) => {
    if (typeof key === "number" || !/^[\w-]+$/.test(key)) return `[${JSON.stringify(key)}]`;
    return index ? `.${key}` : key;
  }).join("");
}

export function formatFault(fault: Fault): string {
  return faultLine(fault, fault.severity);
}

/** For an event or a finding, which shows the severity by itself. */
export function formatWithoutSeverity(fault: Fault): string {
  return faultLine(fault, undefined);
}

function faultLine({ path, message, hint, file, line }: Fault, severity: string | undefined): string {
  const place = file && (line ? `${file}:${line}` : file);
  return printable(
    [place, severity, formatPath(path), hint ? `${message}; ${hint}` : message].filter(Boolean).join(": "),
  );
}

export function lineAt(text: string, offset: number): number {
  let line = 1;
  for (let at = text.indexOf("\n"); at >= 0 && at < offset; at = text.indexOf("\n", at + 1)) line++;
  return line;
}
