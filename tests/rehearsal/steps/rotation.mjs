// docs/guides/runbooks.md: "Replace an intermediate" and "Rotate an offline root"
import { readFileSync } from 'node:fs'
import { until } from '../stage.mjs'

const SHORT_LIFE = 60
/** Holders renew at two thirds of a life, and followers ask every half minute. */
const PATIENCE = 60_000

const read = (stage, ...path) => readFileSync(stage.path(...path), 'utf8')

/** Waits until each holder has renewed by itself. */
export async function allRenew({ stage, fleet }) {
  const files = fleet.holders.map(({ name }) => [name, read(stage, name, 'own.id.json')])
  for (const [name, before] of files)
    await until(`${name} renews`, () => read(stage, name, 'own.id.json') !== before, PATIENCE)
}

/** Waits until each trust file has followed to exactly the authority's roots. */
async function allFollow({ stage, fleet }) {
  const serialsIn = (...path) =>
    `${read(stage, ...path)
      .match(/"serial": *"\w+"/g)
      .sort()}`
  for (const { name } of fleet.holders) {
    await until(
      `${name} follows`,
      () => serialsIn(name, 'own.trust.json') === serialsIn('root-ca/root.cert.json'),
      PATIENCE,
    )
  }
}

/** For those that no running program renews. */
async function renewByHand({ stage }) {
  for (const file of ['ca-1-service', 'ca-2-service', 'oncall/own']) await stage.command(`xssl renew ${file}.id.json`)
}

export async function rotation(rehearsal) {
  const { authority, fleet, rest } = rehearsal
  await Promise.all(fleet.holders.map((holder) => rest(0).then(() => authority.enrol(holder, `${SHORT_LIFE}s`))))

  const first = await authority.replaceIntermediate()
  authority.copyKeysToSecondNode()
  await allRenew(rehearsal)
  await rest(0)

  await authority.offline('root rotate')
  const second = await authority.replaceIntermediate()
  await authority.carryExport()
  authority.copyKeysToSecondNode()
  await Promise.all([allRenew(rehearsal), allFollow(rehearsal), renewByHand(rehearsal)])
  await rest(3000)

  for (const serial of [first, second]) await authority.offline(`revoke ${serial} --reason superseded`)
  await authority.offline('root retire')
  await authority.carryExport()
  authority.copyKeysToSecondNode()
  await allFollow(rehearsal)
  await rest(1000)
  authority.story.push(...['rotate-root', 'retire-root'].map((action) => ({ action, by: 'local' })))
}
