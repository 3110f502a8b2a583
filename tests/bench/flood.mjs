// Established sessions under a bounded loopback flood, with default settings. Run after `npm run build`.
// Usage: node tests/bench/flood.mjs [unsolved|abandoned|stalled…]
import { setTimeout as sleep } from 'node:timers/promises'
import { createClient } from 'xttps'
import { median, onStage, repeat } from './load/stage.mjs'
import { xttpsCredentials } from './transport/credentials.mjs'

const ROUNDS = 3
const WINDOW = 1500
const RAMP = 2000
/** A rate of 0 is as fast as the server answers. */
const FLOODS = [
  { kind: 'unsolved', rate: 2000, scheme: 'http' },
  { kind: 'unsolved', rate: 0, scheme: 'http' },
  { kind: 'abandoned', rate: 0, scheme: 'http' },
  { kind: 'stalled', rate: 2000, scheme: 'xttps' },
  { kind: 'stalled', rate: 0, scheme: 'xttps' },
].filter(({ kind }) => process.argv.length === 2 || process.argv.includes(kind))

const megabytes = (bytes) => Math.round(bytes / 1e6)

async function measure({ dir, start }, { kind, rate, scheme }) {
  const server = await start('server.mjs')
  const flooder = await start('flooder.mjs', { ports: server.ports })
  const credentials = await xttpsCredentials(dir, 'client')
  const established = createClient(credentials)
  const call = async (client) => (await client.fetch(`${scheme}://127.0.0.1:${server.ports[scheme]}/`)).json()
  async function throughput() {
    const began = performance.now()
    const count = await repeat(
      32,
      () => performance.now() < began + WINDOW,
      () => call(established),
    )
    return (1000 * count) / (performance.now() - began)
  }

  for (let warming = 0; warming < 2; warming++) await throughput()
  const heaps = [(await server.ask('memory')).heap]
  const rounds = []
  let entry
  for (let round = 1; round <= ROUNDS; round++) {
    const calm = await throughput()
    await flooder.ask({ kind, rate })
    await sleep(RAMP)
    const flooded = await throughput()
    const { heap, bits } = await server.ask('memory')
    heaps.push(heap)
    if (round === ROUNDS) {
      const [newcomer, began] = [createClient(credentials), performance.now()]
      const seconds = () => `${((performance.now() - began) / 1000).toFixed(1)} s`
      entry = await call(newcomer).then(seconds, (error) => error.code)
      await newcomer.close()
    }
    rounds.push({ calm, kept: flooded / calm, bits: bits[scheme], ...(await flooder.ask({})) })
    await sleep(500)
  }
  await established.close()
  for (const child of [flooder, server]) child.stop()
  const middle = (key) => median(rounds.map((round) => round[key]))
  return {
    flood: `${kind}, ${rate ? 'paced' : 'flat out'}`,
    'flood/s': Math.round(middle('rate')),
    'calm requests/s': Math.round(middle('calm')),
    'share kept': Number(middle('kept').toFixed(2)),
    bits: middle('bits'),
    'heap MB by round': heaps.map(megabytes).join(' '),
    'newcomer in': entry,
  }
}

await onStage(async (stage) => {
  const rows = []
  for (const flood of FLOODS) rows.push(await measure(stage, flood))
  console.log(`Node ${process.version}. Sessions should keep a share of 0.5 or more.`)
  console.table(rows)
})
