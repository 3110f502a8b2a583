// npm run rehearsal [-- SEED]: a fleet of real processes goes through its worst day. docs/design/architecture.md describes it.
import { randomInt } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { Authority } from './authority.mjs'
import { Fleet } from './fleet.mjs'
import { watchHealth } from './health.mjs'
import { startNginx, startPostgres, startRedis } from './infrastructure.mjs'
import { BITES_WITHIN, goodCalls, judge } from './oracles.mjs'
import { randomFrom } from './random.mjs'
import { Stage } from './stage.mjs'
import { adoption, OPEN } from './steps/adoption.mjs'
import { deploys } from './steps/deploys.mjs'
import { disaster } from './steps/disaster.mjs'
import { outage } from './steps/outage.mjs'
import { rotation } from './steps/rotation.mjs'

const MAX_SHOWN = 25
const seed = process.argv[2] ?? `${randomInt(1_000_000)}`
const random = randomFrom(seed)
const stage = new Stage()
const record = { bans: [], faults: [], reds: [] }
const finished = new AbortController()
const began = Date.now()

/** Waits for at least `least` milliseconds, and up to a second more. */
const rest = (least) => sleep(least + random.between(0, 1000))

/** From `change` on, `who` may be refused, and soon must be. Gives the function that lifts the ban. */
async function ban(who, change) {
  const entry = { who, start: Date.now() }
  record.bans.push(entry)
  await change()
  entry.certain = Date.now() + BITES_WITHIN
  return async (undo) => {
    entry.lifted = Date.now()
    await undo()
    entry.end = Date.now() + BITES_WITHIN
  }
}

/** `named` tells the failures that the manual names for this upset. */
async function fault(upset, named) {
  const entry = { start: Date.now(), named }
  record.faults.push(entry)
  await upset()
  entry.end = Date.now()
}

async function setUp() {
  await stage.install()
  const [authority, fleet] = [new Authority(stage), new Fleet(stage, random)]
  const [postgres, redis] = await Promise.all([startPostgres(stage), startRedis(stage)])
  await startNginx(stage, [authority.balancer, ...fleet.balancers])
  await authority.create(postgres)
  await authority.start()
  const oncall = { name: 'oncall', subject: 'oncall', flags: '--usage client' }
  await Promise.all([...fleet.holders, oncall].map((holder) => authority.enrol(holder, '1d')))
  await authority.online('operator add oncall/own.cert.json --can read,revoke')
  await fleet.setAccess(OPEN)
  await fleet.start(redis.url)
  for (const instance of fleet.instances) void watchHealth(instance, record.reds, finished.signal)
  await Promise.all(fleet.callers.map((caller) => fleet.deployCaller(caller, 'plain')))
  record.calls = fleet.calls
  return { stage, authority, fleet, redis, random, rest, ban, fault }
}

function printRow(name, ...numbers) {
  console.log(name.padEnd(58) + numbers.map((number) => `${number}`.padStart(12)).join(''))
}

async function play(name, step, rehearsal) {
  const start = Date.now()
  await step(rehearsal)
  const calls = goodCalls(record).filter(({ end }) => end >= start)
  const [ours, twins] = [false, true].map((side) => calls.filter(({ isTwin }) => isTwin === side))
  const failed = (some) => some.filter(({ code }) => code).length
  printRow(name, Math.round((Date.now() - start) / 1000), ours.length, failed(ours), failed(twins))
}

async function rehearse() {
  const rehearsal = await setUp()
  const { fleet, authority } = rehearsal
  const steps = [
    ['1. Adoption, with one step rolled back', adoption],
    ...random.shuffled([
      ['2. New access, a deploy, a kill and a Redis failover', deploys],
      ['3. A restart while the authority is down', outage],
    ]),
    ['4. Short certificates, a new intermediate and a new root', rotation],
    ['5. A leaked key, a lost database and a restore', disaster],
  ]
  printRow(`Seed ${seed}`, 'seconds', 'calls', 'failures', "the twin's")
  for (const [name, step] of steps) await play(name, step, rehearsal)
  await Promise.all(fleet.callers.map((caller) => fleet.stopCaller(caller)))
  return judge({ ...record, ledger: fleet.ledger(), trail: await authority.trail(), story: authority.story })
}

for (const signal of ['SIGINT', 'SIGTERM']) {
  process.once(signal, () => stage.close({ keep: false }).then(() => process.exit(1)))
}
const findings = await rehearse().catch((error) => [error.stack])
findings.push(...stage.casualties)
finished.abort()
await stage.close({ keep: findings.length > 0 })

for (const finding of findings.slice(0, MAX_SHOWN)) console.log(finding)
const took = `${Math.round((Date.now() - began) / 1000)} s`
if (findings.length > 0) {
  writeFileSync(stage.path('record.json'), JSON.stringify({ findings, ...record }))
  console.log(
    `Seed ${seed} failed in ${took}, with ${findings.length} findings. The logs and the record are in ${stage.dir}`,
  )
} else console.log(`Seed ${seed} passed in ${took}.`)
process.exit(findings.length > 0 ? 1 : 0)
