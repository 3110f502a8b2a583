// Answers that steer a client: redirects, and the authority's reply to an enrolment. Nothing is dialled.
import { deepStrictEqual, ok } from 'node:assert'
import { checkIssued, exchange, knownRoots } from '../../../../xssl/enrolment/exchange.ts'
import { redirectOf } from '../../../../xttps/client/fetch/redirect.ts'
import { parseTarget } from '../../../../xttps/transport/target.ts'
import known from '../../vectors/certificates.json' with { type: 'json' }
import { jsonOf, type Targets, tryEach } from '../fuzzer.ts'
import { json, text } from '../mutators.ts'

const SECRETS = ['authorization', 'secret', 'cookie', 'secret']
const ISSUED = Date.parse('2026-02-01T00:00:00Z')

function follow(from: string, status: number, location: string) {
  const request = { target: parseTarget(from), method: 'POST', headers: SECRETS, redirect: 'follow' }
  const { target, headers } = redirectOf(request, { status, headers: ['location', location] }, 0)
  deepStrictEqual(headers, target.origin === request.target.origin ? SECRETS : [])
  ok(target.path.startsWith('/') && !/[\r\n\0]/.test(target.path))
  deepStrictEqual(parseTarget(target.href).origin, target.origin)
}

export const replies: Targets = {
  redirects: () => ({
    samples: ['../b?c#d', 'https://api.test/é', '//other.test:8/', 'xttps://[::1]/a', 'wss://ann:pw@api.test/'],
    mutator: text,
    run: (input) =>
      tryEach(
        () => follow('https://api.test/a/b?q', 302, input.toString('latin1')),
        () => follow('xttps://api.test/a/', 307, input.toString('latin1')),
        () => follow('ws://[::1]:8787/', 303, input.toString('latin1')),
      ),
  }),

  'enrolment replies'() {
    const [root] = [known.trusts.root].flat()
    const [leaf] = known.chains.leaf
    return {
      samples: [jsonOf({ version: 1, chain: known.chains.leaf, roots: [root] })],
      mutator: json,
      async run(input) {
        const reply = await exchange('http://pki.test', 'enroll', {}, { fetch: async () => new Response(input) })
        checkIssued(reply, knownRoots(reply, [root.identity_hash]), leaf.identity_hash, ISSUED)
      },
    }
  },
}
