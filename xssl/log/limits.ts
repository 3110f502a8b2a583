/** Entries in one answer of the `entries` route. */
export const MAX_ENTRIES_PER_PAGE = 1000
/** Bytes in any answer of the log's routes. A full page of entries takes about a quarter of this. */
export const MAX_ANSWER_BYTES = 1024 * 1024
/** Co-signatures on one checkpoint. The checkpoint's schema states the same number. */
export const MAX_COSIGNATURES = 16
/** Milliseconds for one request to the log, its body included. */
export const REQUEST_TIMEOUT = 10_000
/** Milliseconds by which a checkpoint's time may lead a witness's clock. */
export const CLOCK_TOLERANCE = 5 * 60_000
