// The authority's log on SQLite at 100,000 entries and at a million: a durable append, and both kinds of proof.
import { randomBytes, randomInt } from 'node:crypto'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createAuthority } from '../../dist/xssl/authority/create.js'
import { coreOf } from '../../dist/xssl/authority/state/core.js'
import { loadIssuers } from '../../dist/xssl/authority/state/issuers.js'
import { appendToLog } from '../../dist/xssl/authority/state/log.js'
import { revocationEntry } from '../../dist/xssl/log/entry.js'

const SIZES = [100_000, 1_000_000]
const BATCH = 10_000
const SAMPLES = 1000
const TARGET = 2

const newEntry = () =>
  revocationEntry({ serial: randomBytes(16).toString('hex'), reason: 'superseded', time: '2026-01-01T00:00:00Z' })

async function filledLog(dir, size) {
  const authority = await createAuthority(dir, { name: 'Bench' })
  const { database } = coreOf(authority)
  const [issuer] = await loadIssuers(database)
  const append = (length) => database.upkeep((sql) => appendToLog(sql, issuer, Array.from({ length }, newEntry)))
  for (let filled = 0; filled < size; filled += BATCH) await append(BATCH)
  const reader = await authority.log()
  const operations = {
    append: () => append(1),
    inclusion: () => reader.inclusion(randomInt(size), size),
    consistency: () => reader.consistency(randomInt(1, size), size),
  }
  return { authority, operations }
}

const scratch = mkdtempSync(join(tmpdir(), 'xttps-bench-log-'))
try {
  const logs = []
  for (const size of SIZES) logs.push(await filledLog(join(scratch, String(size)), size))
  for (const name of Object.keys(logs[0].operations)) {
    const times = logs.map(() => [])
    for (let turn = 0; turn < SAMPLES * logs.length; turn++) {
      const started = performance.now()
      await logs[turn % logs.length].operations[name]()
      times[turn % logs.length].push(performance.now() - started)
    }
    const [small, large] = times.map((each) => each.sort((a, b) => a - b)[SAMPLES / 2] * 1000)
    const medians = `${small.toFixed(0)} µs at 100,000, ${large.toFixed(0)} µs at 1,000,000`
    console.log(`${name.padEnd(12)} ${medians}: ${(large / small).toFixed(2)}x (at most ${TARGET}x)`)
    if (large / small > TARGET) process.exitCode = 1
  }
  for (const { authority } of logs) await authority.close()
} finally {
  rmSync(scratch, { recursive: true, force: true })
}
