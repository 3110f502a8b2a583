// What the Hono and the Express service have in common, as docs/guides/deployment.md describes it.
import { readFileSync } from 'node:fs'
import { createClient } from '@redis/client'
import { followingTrustFile, renewingIdentityFile, revocationStateFile, watchAccess } from 'xttps/node'
import { redisStore } from 'xttps/redis'
import { settings } from './ledger.mjs'

const redis = await createClient({ url: settings.redis }).on('error', console.error).connect()

export const options = {
  identity: await renewingIdentityFile('own.id.json'),
  trust: await followingTrustFile('own.trust.json'),
  access: await watchAccess(settings.access),
  revocation: { state: revocationStateFile('revocations.json') },
  store: redisStore(redis, { secret: readFileSync(settings.secret, 'utf8'), prefix: settings.service }),
}

export function stopOnSignal(tunnel, ...servers) {
  process.once('SIGTERM', async () => {
    const closed = servers.map((server) => new Promise((resolve) => server.close(resolve)))
    await tunnel.close({ timeout: settings.grace })
    await Promise.all(closed)
    process.exit()
  })
}
