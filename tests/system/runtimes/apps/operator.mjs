import { remoteAuthority } from 'xttps/operator'
import { parseIdentity, parseTrust } from 'xttps/xssl'

/** Bars a subject, and gives the trail's word on it. */
export async function operate({ url, identity, roots }, subject, options) {
  const own = { identity: await parseIdentity(identity), trust: parseTrust(roots) }
  const authority = remoteAuthority(url, { ...own, ...options })
  try {
    await authority.bar(subject)
    return (await authority.audit({ subject })).map(({ action, actor }) => `${action} by ${actor.name}`)
  } finally {
    await authority.close()
  }
}
