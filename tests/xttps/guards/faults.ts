// Gathers what a generated test finds, so that one run shows every kind of fault, and each kind once.
import { expect, onTestFinished } from 'vitest'

const FATAL = ['uncaughtException', 'unhandledRejection'] as const

/** What would end a process counts as a fault of the case that is `trying`. */
export function watchFaults() {
  const found: Record<string, string> = {}
  const faults = {
    trying: { name: 'a case', input: {} },
    /** Called after what would have ended the process, since that case may never end. */
    onCrash: () => {},
    /** Keeps the shortest example. */
    note(kind: string, input = faults.trying.input) {
      const example = JSON.stringify(input)
      if (!(found[kind]?.length <= example.length)) found[kind] = example
    },
    expectNone() {
      const lines = Object.entries(found).map(([kind, example]) => `${kind}\n    ${example}`)
      expect(lines.length, `\n${lines.sort().join('\n')}\n`).toBe(0)
    },
  }
  for (const event of FATAL) {
    const others = process.rawListeners(event)
    const listener = (cause: unknown) => {
      const { name, input } = faults.trying
      faults.note(`${name}: ${event} would end the process`, { cause: `${cause}`, ...input })
      faults.onCrash()
    }
    process.removeAllListeners(event).on(event, listener)
    onTestFinished(() => {
      process.off(event, listener)
      for (const other of others) process.on(event, other as () => void)
    })
  }
  return faults
}
