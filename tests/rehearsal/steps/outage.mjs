// docs/guides/revocation.md, "Remembering through restarts"
import { rollingDeploy } from './deploys.mjs'

export async function outage(rehearsal) {
  const { authority, fleet, random, rest } = rehearsal
  const restartCallers = async () => {
    for (const caller of random.shuffled(fleet.callers)) await fleet.deployCaller(caller)
  }
  await authority.stop()
  await rest(1000)
  for (const restart of random.shuffled([rollingDeploy, restartCallers])) await restart(rehearsal)
  await rest(1000)
  await authority.start()
  await rest(1000)
}
