/** A request that is not granted, with the reason. The status is HTTP's; TFTP maps it to an error code. */
export class Refusal extends Error {
  override name = "Refusal";

  /** A `routine` refusal is part of a healthy boot, such as shim asking for a file that is usually absent. */
  constructor(
    readonly status: 400 | 401 | 403 | 404 | 410 | 429 | 502 | 503,
    reason: string,
    readonly routine = false,
  ) {
    super(reason);
  }
}
