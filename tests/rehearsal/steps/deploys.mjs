// docs/guides/deployment.md. Each `named` is a row of its table "When something fails".

/** One instance of each service at a time, and the next once those are ready. */
export async function rollingDeploy({ fleet, random, rest, fault }, meanwhile = () => {}) {
  async function replace(instance) {
    const wasNotAccepted = ({ service, kind, detail }, runs) =>
      service === instance.service && kind === 'POST' && runs === 0 && /answered HTTP 502/.test(detail)
    await fault(() => fleet.stopInstance(instance), wasNotAccepted)
    meanwhile(instance)
    await fleet.startInstance(instance)
  }
  await fault(async () => {
    for (const number of random.shuffled(['1', '2'])) {
      const instances = fleet.instances.filter(({ name }) => name.endsWith(number))
      await Promise.all(instances.map(replace))
      await rest(500)
    }
  })
}

async function changeAccess({ fleet, rest, ban }) {
  const rules = fleet.access.rules.filter(({ name }) => name !== 'contractors')
  await ban('contractor', () => fleet.setAccess({ ...fleet.access, rules }))
  await rest(2000)
}

async function killInstance({ fleet, random, rest, fault }) {
  const victim = random.pick(fleet.instances)
  const named = ({ service, kind, mayHaveExecuted }) =>
    service === victim.service && (kind === 'stream' || (kind === 'POST' && mayHaveExecuted))
  await fault(() => fleet.stopInstance(victim, 'SIGKILL').then(() => rest(1000)), named)
  await fleet.startInstance(victim)
}

async function failOverRedis({ redis, rest, fault }) {
  const losesSession = ({ code, kind }) => code === 'SESSION_LOST' && kind === 'POST'
  await fault(
    async () => {
      await redis.failOver()
      await rest(500)
      redis.moveAddress()
      await rest(1500)
    },
    (call) => call.code === 'STORE_UNAVAILABLE' || losesSession(call),
  )
}

export async function deploys(rehearsal) {
  for (const part of rehearsal.random.shuffled([changeAccess, rollingDeploy, killInstance, failOverRedis])) {
    await part(rehearsal)
    await rehearsal.rest(1000)
  }
}
