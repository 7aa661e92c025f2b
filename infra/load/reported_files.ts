/** A set of files that reports each new member at once. */
export class ReportedFiles extends Set<string> {
  constructor(readonly report: (file: string) => void) {
    super();
  }

  override add(file: string): this {
    if (!this.has(file)) this.report(file);
    return super.add(file);
  }
}
