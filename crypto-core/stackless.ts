/** Runs a call whose errors need no stack trace. On V8, capturing one costs more than sealing a record. */
export function withoutStackTraces<Result>(call: () => Result): Result {
  const { stackTraceLimit } = Error
  Reflect.set(Error, 'stackTraceLimit', 0)
  try {
    return call()
  } finally {
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit)
  }
}
