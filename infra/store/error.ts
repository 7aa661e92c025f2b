export class StoreError extends Error {
  override name = "StoreError";
}

/** Another process has the state folder. */
export class StateBusyError extends StoreError {
  override name = "StateBusyError";
}
