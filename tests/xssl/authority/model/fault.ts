/** A breach of the model. Histories that break the same `rule` are reported as one finding. */
export class Fault extends Error {
  constructor(
    readonly rule: string,
    detail = '',
  ) {
    super(detail ? `${rule}: ${detail}` : rule)
  }
}

export function demand(holds: unknown, rule: string, detail?: string): asserts holds {
  if (!holds) throw new Fault(rule, detail)
}

/** What the manual promises of a request. `either` is for where it promises nothing. */
export type Expected = 'accept' | 'refuse' | 'either'

/** Holds a request to what is expected of it, in both directions. Gives its result, or nothing if it was refused. */
export async function attempt<T>(what: string, expected: Expected, work: Promise<T>): Promise<T | undefined> {
  const result = await work.catch((error) => {
    // An error without a code is a crash, and no refusal.
    if (typeof error.code !== 'string') throw error
    demand(expected !== 'accept', `${what} was refused (${error.code})`, error.message)
    return error as Error
  })
  if (result instanceof Error) return undefined
  demand(expected !== 'refuse', `${what} was not refused`)
  return result
}
