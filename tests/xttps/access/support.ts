import { parseAccess, rulesOf } from '../../../xttps/access/access.ts'

export const HASH = 'ab'.repeat(32)

export const claims = (subject: string, more = {}) => ({
  subject,
  roles: [],
  identityHash: '0'.repeat(64),
  issuers: [],
  chain: [],
  ...more,
})

export const fileFor = (allow: string[], who: object = { subject: '*' }) => ({
  version: 1,
  rules: [{ name: 'only', who, allow }],
})

/** A function that gives the name of the rule which allows a request such as `GET /orders/7`, or undefined. */
export function judgeBy(file: object | string | Uint8Array, peer: ReturnType<typeof claims> | null = claims('alice')) {
  const rules = rulesOf(parseAccess(file))
  return (request: string, ...headers: string[]) => {
    const [method, path] = request.split(' ')
    return rules.allowing(peer ?? undefined, path ? { method, path, headers } : 'TCP')?.name
  }
}
