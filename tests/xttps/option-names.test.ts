// A mistyped option would mean a key without its password, an issuer without constraints or a name left unchecked.
import { Hono } from 'hono'
import { afterAll, expect, test } from 'vitest'
import { withHamming } from 'xttps'
import { adminApp } from 'xttps/admin'
import { createAuthority, openAuthority } from 'xttps/authority'
import * as crypto from 'xttps/crypto'
import { requirePeer } from 'xttps/hono'
import * as node from 'xttps/node'
import * as xssl from 'xttps/xssl'
import { startAuthority } from '../support/authority.ts'

const ca = await startAuthority()
afterAll(() => ca.close())
const { authority } = ca
const alice = await ca.issue('alice')
const data = new Uint8Array(64)
const recipient = crypto.generateRecipientKey()

const CALLS: Record<string, (options: never) => unknown> = {
  sign: (options) => crypto.sign(alice.signer, data, options),
  verify: (options) => crypto.verify(alice.signer.publicKey, data, data, options),
  digest: (options) => crypto.digest('sha3-256', data, options),
  createDigest: (options) => crypto.createDigest('blake3', options),
  eciesSeal: (options) => crypto.eciesSeal(recipient.publicKey, data, options),
  eciesOpen: (options) => crypto.eciesOpen(recipient, crypto.eciesSeal(recipient.publicKey, data), options),
  exportPrivateKey: (options) => crypto.exportPrivateKey(alice.signer, options),
  encodeIdentity: (options) => xssl.encodeIdentity(alice, options),
  signCertificate: (options) => xssl.signCertificate(options, alice),
  validateChain: (options) => xssl.validateChain(alice, options),
  explainChain: (options) => xssl.explainChain(alice, options),
  'Verifier.verify': (options) => new xssl.Verifier().verify(xssl.encodeChain(alice), options),
  auditLog: xssl.auditLog,
  witnessCheckpoint: xssl.witnessCheckpoint,
  loadIdentity: (options) => node.loadIdentity('absent', options),
  loadTrust: (options) => node.loadTrust('absent', options),
  watchIdentity: (options) => node.watchIdentity('absent', options),
  watchTrust: (options) => node.watchTrust('absent', options),
  renewingIdentityFile: (options) => node.renewingIdentityFile('absent', options),
  adminApp: (options) => adminApp([], options),
  withHamming: (options) => withHamming(new TransformStream(), options),
  createAuthority: (options) => createAuthority(authority.dir, options),
  openAuthority: (options) => openAuthority(authority.dir, options),
  issue: authority.issue,
  createToken: authority.createToken,
  createIntermediate: authority.createIntermediate,
  createStatusSigner: authority.createStatusSigner,
  rotateRoot: authority.rotateRoot,
  retireRoot: authority.retireRoot,
  revoke: (options) => authority.revoke('alice', options),
  exportList: authority.exportList,
  endorse: (options) => authority.endorse(alice.certificate, options),
}

test.each(Object.keys(CALLS))('%s refuses an unknown option, and what is no object of options', async (name) => {
  const refusal = async (options: unknown) => {
    const error = await (async () => CALLS[name]?.(options as never))().catch((thrown) => thrown)
    expect(error).toMatchObject({ code: 'INVALID_ARGUMENT' })
    return error.message
  }
  expect(await refusal({ passphrase: 'open sesame' })).toContain('has no option "passphrase"')
  const message = await refusal('open sesame')
  expect(message).toContain('takes its options as an object')
  expect(message).not.toContain('sesame')
  for (const other of [Promise.resolve({}), new Map(), []]) expect(await refusal(other)).toContain('as an object')
})

test('a guard without a peer answers PEER_REQUIRED', async () => {
  const response = await new Hono().get('/', requirePeer(), (c) => c.text('in')).request('/')
  expect([response.status, (await response.json()).code]).toEqual([401, 'PEER_REQUIRED'])
})
