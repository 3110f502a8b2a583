// JSON, and all that XSSL writes in it. Where a signature would stop a mutant, a second target signs it again.
import { deepStrictEqual } from 'node:assert'
import { eciesOpen, eciesSeal, recipientKeyFromSeed } from '../../../../crypto-core/ecies.ts'
import { fromBase64Url, fromHex, toBase64Url } from '../../../../crypto-core/encoding.ts'
import { keyFromSeed, sign } from '../../../../crypto-core/signature.ts'
import { parseChain } from '../../../../xssl/certificate/chain.ts'
import { detectKind } from '../../../../xssl/certificate/file-kind.ts'
import { parseIdentity } from '../../../../xssl/certificate/identity.ts'
import { parseRequest } from '../../../../xssl/certificate/request.ts'
import { signCertificate } from '../../../../xssl/certificate/sign.ts'
import * as enrolment from '../../../../xssl/enrolment/messages.ts'
import { openRequest, parseEnvelope, sealRequest } from '../../../../xssl/enrolment/oidc/messages.ts'
import { signTerms, verifyOffer } from '../../../../xssl/enrolment/oidc/offer.ts'
import { canonicalize } from '../../../../xssl/json/canonical.ts'
import { parseJson } from '../../../../xssl/json/parse.ts'
import { checkpointDigest, parseCheckpoint, verifyCheckpoint } from '../../../../xssl/log/checkpoint.ts'
import { witnessesOf } from '../../../../xssl/log/cosignature.ts'
import { hashEntry } from '../../../../xssl/log/entry.ts'
import { remoteLog } from '../../../../xssl/log/reader.ts'
import { EntryChain } from '../../../../xssl/revocation/documents/entries.ts'
import { applyDelta, checkList, verifyList } from '../../../../xssl/revocation/documents/list.ts'
import { asStatusResponse, parseListOrDelta } from '../../../../xssl/revocation/documents/read.ts'
import { checkStatus, parseStatusRequest } from '../../../../xssl/revocation/documents/status.ts'
import { Registry } from '../../../../xssl/revocation/knowledge/registry.ts'
import { parseSavedLists } from '../../../../xssl/revocation/knowledge/saved-lists.ts'
import { acceptStaples } from '../../../../xssl/revocation/knowledge/staples.ts'
import { parseState } from '../../../../xssl/revocation/knowledge/state.ts'
import { atOnce } from '../../../../xssl/runtime/steps.ts'
import { parseTrust } from '../../../../xssl/trust/trust.ts'
import { explainChain } from '../../../../xssl/trust/validate.ts'
import { termsOf } from '../../../../xssl/trust/verified.ts'
import identity from '../../../fixtures/certificates/v1/api.id.json' with { type: 'json' }
import policy from '../../../fixtures/certificates/v1/policy.json' with { type: 'json' }
import log from '../../../fixtures/log/v1.json' with { type: 'json' }
import state from '../../../fixtures/revocation-state-v1.json' with { type: 'json' }
import savedLists from '../../../fixtures/saved-lists-v1.json' with { type: 'json' }
import { forge } from '../../../support/pki.ts'
import known from '../../vectors/certificates.json' with { type: 'json' }
import evidence from '../../vectors/revocation-v1.json' with { type: 'json' }
import { jsonOf, type Targets, tryEach } from '../fuzzer.ts'
import { json, text } from '../mutators.ts'

const ISSUED = Date.parse('2026-02-01T00:00:00Z')
const LISTED = Date.parse(evidence.now)
const keyOf = (seed: string) => keyFromSeed('ed25519', fromHex(seed))
const ofJson = (values: unknown[], run) => ({ samples: values.map(jsonOf), mutator: json, run })

function judge(chain, trust, now = ISSUED, name?: string) {
  const { error, verified } = explainChain(chain, { trust, now, name })
  if (error) throw error
  return verified
}

function readEvidence(input: Uint8Array) {
  const document = parseListOrDelta(input)
  if (document.type !== 'revocation-delta') return verifyList(input, evidence.certificates.root, { now: LISTED })
  return applyDelta(checkList(evidence.list, LISTED).chain, document, LISTED)
}

export const documents: Targets = {
  json: () => ({
    samples: [String.raw`{"a":[1,-0.5e+3,true,null,{}],"\u00e9\n":"\ud83d\ude00","b":{"a":""}}`, jsonOf(known.request)],
    mutator: text,
    run(input) {
      detectKind(input)
      const canonical = canonicalize(parseJson(input))
      deepStrictEqual(canonicalize(parseJson(canonical)), canonical)
    },
  }),

  'certificates and endorsements'() {
    const trusts = [...Object.values(known.trusts), policy].map((each) => parseTrust(each))
    return ofJson(Object.values(known.chains), (input) => {
      const chain = parseChain(input)
      return tryEach(...trusts.map((trust) => () => judge(chain, trust)))
    })
  },

  'certificates, signed again'() {
    const trust = parseTrust(known.trusts.root)
    const signers = new Map(known.certificates.map(({ seed, certificate }) => [certificate.subject, seed]))
    const names = ['leaf', 'wildcard over an exclusion', 'mapped address', 'role not permitted', 'unknown extension']
    return ofJson(
      names.map((name) => known.chains[name]),
      async (input) => {
        const signing = parseChain(input).chain.map((each) =>
          signers.has(each.issuer) ? forge(each, {}, keyOf(signers.get(each.issuer))) : each,
        )
        judge(parseChain(await Promise.all(signing)), trust, ISSUED, 'api.example.test')
      },
    )
  },

  policies() {
    const chains = ['leaf', 'endorsed', 'friend of a friend'].map((name) => parseChain(known.chains[name]))
    return ofJson([...Object.values(known.trusts), policy], (input) => {
      const trust = parseTrust(input)
      return tryEach(...chains.map((chain) => () => judge(chain, trust)))
    })
  },

  identities: () => ofJson([identity], (input) => parseIdentity(input)),
  'certificate requests': () => ofJson([known.request.request], (input) => parseRequest(input)),

  async 'enrolment and renewal requests'() {
    const [asker, key, serial, fingerprint] = [keyOf('01'.repeat(32)), keyOf('02'.repeat(32)), '0'.repeat(32), 'f']
    const renewal = await enrolment.signRenewal({ serial, fingerprint, signer: asker }, key)
    const samples = [await enrolment.signEnrolment({ serial, key: asker }, key), renewal]
    return ofJson([...samples, { ...renewal, certificate: known.chains.leaf[0] }], (input) =>
      tryEach(
        () => enrolment.checkEnrolment(enrolment.parseEnrolment(input), asker.publicKey),
        () => enrolment.checkRenewal(enrolment.parseRenewal(input), fingerprint, asker.publicKey),
      ),
    )
  },

  async 'sealed requests and offers, also sealed again'() {
    const [recipient, signer] = [recipientKeyFromSeed(fromHex('03'.repeat(32))), keyOf('02'.repeat(32))]
    const [key, context] = [toBase64Url(recipient.publicKey.bytes), 'XSSL:oidc:request'] as const
    const { envelope } = await sealRequest(key, { token: 'a.b.c', provider: 'ci' }, signer)
    const contents = parseJson(eciesOpen(recipient, fromBase64Url(envelope.sealed), { context }))
    const { certificate } = await signCertificate(
      { subject: 'CA', usage: ['issuer'], publicKey: signer.publicKey },
      { signer },
    )
    const terms = { version: 1, key, valid_to: certificate.valid_to, logins: [] } as const
    const offer = { ...terms, chain: [certificate], signature: await signTerms(terms, signer) }
    const sealed = (input) => toBase64Url(eciesSeal(recipient.publicKey, input, { context }))
    return ofJson([envelope, contents, offer], (input) =>
      tryEach(
        () => openRequest(parseEnvelope(input), recipient),
        () => openRequest({ ...envelope, sealed: sealed(input) }, recipient),
        () => verifyOffer(input, parseTrust([certificate]), { fetch: () => Promise.reject(new Error('No network')) }),
      ),
    )
  },

  'lists and deltas': () => ofJson([evidence.list, evidence.next_list, evidence.delta], readEvidence),

  'lists, signed again'() {
    const keys = { root: keyOf(evidence.seeds.root), status: keyOf(evidence.seeds.status) }
    return ofJson([evidence.list, evidence.next_list], async (input) => {
      const { entries, signature: _, ...rest } = parseListOrDelta(input)
      const head = { ...rest, digest: new EntryChain(entries).digest() }
      const signature = await sign(head.signer ? keys.status : keys.root, canonicalize(head), {
        context: 'XSSL:rev:crl',
      })
      readEvidence(Buffer.from(jsonOf({ ...head, entries, signature: toBase64Url(signature) })))
    })
  },

  'status requests and responses': () =>
    ofJson(
      evidence.exchanges.flatMap(({ request, response }) => [response, request]),
      (input) =>
        tryEach(
          ...evidence.exchanges.map(
            (each) => () => checkStatus(asStatusResponse(parseJson(input)), each.request, LISTED),
          ),
          () => parseStatusRequest(input),
        ),
    ),

  staples() {
    const { entries } = termsOf(
      judge(parseChain(evidence.certificates.alice), parseTrust(evidence.certificates.root), LISTED),
    )
    return ofJson([[evidence.exchanges[0].response, evidence.next_list]], (input) =>
      acceptStaples(input, entries, new Registry({ timeout: 1 }, 'none'), LISTED),
    )
  },

  'revocation states': () => ofJson([state], (bytes) => atOnce(parseState(bytes))),
  'saved lists': () => ofJson([savedLists], (bytes) => atOnce(parseSavedLists(bytes))),

  'log proofs'() {
    const trust = parseTrust({ version: 1, roots: log.root, log: { witnesses: [log.witness] } })
    const now = Date.parse(log.chain[1].checkpoint.time)
    return ofJson([log.chain[1]], (input) => judge(parseChain([log.chain[0], parseJson(input)]), trust, now))
  },

  "the log's answers": () =>
    ofJson([log.chain[1].checkpoint, { entries: log.entries }, { path: log.leaves }, { index: 1 }], (input) => {
      const reader = remoteLog({ url: 'http://log.test', log: log.digest, fetch: async () => new Response(input) })
      return tryEach(
        async () => {
          const checkpoint = await reader.checkpoint()
          witnessesOf(checkpoint)
          checkpointDigest(checkpoint)
          verifyCheckpoint(checkpoint, log.root[0])
        },
        () => parseCheckpoint(input),
        async () => (await reader.entries(0, 3)).map(hashEntry),
        () => reader.inclusion(0, 3),
        () => reader.find(log.digest),
      )
    }),
}
