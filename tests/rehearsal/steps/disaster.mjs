// docs/guides/operators.md, and "The authority is lost" in docs/guides/runbooks.md
import { rmSync } from 'node:fs'
import { rollingDeploy } from './deploys.mjs'
import { allRenew } from './rotation.mjs'

export async function disaster(rehearsal) {
  const { stage, authority, fleet, rest, ban } = rehearsal
  const remotely = (line) =>
    stage.command(`xssl ${line} --remote ${authority.url} --identity own.id.json --trust own.trust.json`, 'oncall')

  await authority.online('backup nightly.backup')
  await rest(2000)
  await ban('leaked', () => remotely('revoke leaked --reason key-compromise --note INC-42'))
  fleet.caller('leaked').isRevoked = true
  await authority.online('crl export --full --out latest.full.json')
  await rest(1500)

  await authority.loseDatabase()
  await rest(500)
  await authority.stop()
  for (const { name } of authority.nodes) rmSync(stage.path(name), { recursive: true })
  await stage.command('xssl restore nightly.backup --ca ca-1')
  await authority.online('crl merge latest.full.json')
  await authority.online(`adopt ${fleet.holders.map(({ name }) => `${name}/own.cert.json`).join(' ')}`)
  await authority.online('operator confirm oncall')
  await authority.moveToPostgres()
  await authority.start()

  // Instances that remember nothing must learn of the revocation from the restored authority.
  const forget = ({ name }) => {
    for (const file of ['revocations.json', 'revocations.json.lists']) rmSync(stage.path(name, file))
  }
  await Promise.all([allRenew(rehearsal), rollingDeploy(rehearsal, forget)])
  await remotely('status')
  authority.story.push(
    { action: 'revoke', target: 'leaked', by: 'operator', note: 'INC-42' },
    ...['backup', 'restore', 'merge', 'confirm-operator', 'migrate'].map((action) => ({ action, by: 'local' })),
  )
}
