// Small JSON under an access file of 1,000 rules, over the same without one. It fails below 0.95.
// Usage: node tests/bench/access.mjs [--node PROGRAM] [--rounds 31] [--time 300]
import { parseArgs } from 'node:util'
import { contender, interleave, median, withAuthority } from './transport/race.mjs'

const RULES = 1000
const LEAST_RATIO = 0.95

const { values } = parseArgs({
  options: {
    node: { type: 'string', default: process.execPath },
    rounds: { type: 'string', default: '31' },
    time: { type: 'string', default: '300' },
  },
})

/** The worst case for a search: every rule has the benchmark's path, and only the last is for its client. */
const rules = Array.from({ length: RULES }, (_, at) => ({
  name: `r${at}`,
  who: { subject: at === RULES - 1 ? '*' : `t${at}/*` },
  allow: ['* /json', `GET /s${at}/:id`],
}))

await withAuthority(async () => {
  for (const [name, kind, scheme] of [
    ['TCP', 'tcp', 'xttps'],
    ['WebSocket', 'http', 'ws'],
    ['HTTP', 'http', 'http'],
  ]) {
    const enter = (options) => contender(name, [kind, 'xttps', { scheme }, options], { execPath: values.node })
    const [ruled, free] = [await enter({ access: { version: 1, rules } }), await enter({})]
    await interleave([ruled, free], { work: 'json', inFlight: 32, warmUp: 3000 }, values)
    const ratio = (key) => median(ruled.rounds.map((round, at) => round[key] / free.rounds[at][key])).toFixed(2)
    console.log(`${name.padEnd(10)} rate ${ratio('rate')}; the server's CPU for each ${ratio('serverCpu')}`)
    if (Number(ratio('rate')) < LEAST_RATIO) process.exitCode = 1
  }
})
