import { generateKeyPairSync } from 'node:crypto'
import { inspect } from 'node:util'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { sign, verify } from '../../../crypto-core/signature.ts'
import { loadSigner } from '../../../xssl/files/signer.ts'
import { available } from '../../support/services.ts'
import { SAVED_AS, workspace } from '../../support/workspaces.ts'

const DATA = Uint8Array.of(1, 2, 3)
const OPENSSL = 'openssl dgst -sha256 -sign key.pem'

function setUp() {
  const space = workspace()
  for (const name of ['key', 'other']) {
    const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' })
    space.write(`${name}.pem`, privateKey.export({ format: 'pem', type: 'pkcs8' }))
    space.write(`${name}.pub`, publicKey.export({ format: 'pem', type: 'spki' }))
  }
  const load = (command: string[], more = {}, save = (text) => text) => {
    space.write('signer.json', save(JSON.stringify({ version: 1, public_key: 'key.pub', command, ...more }, null, 2)))
    return loadSigner(space.path('signer.json'))
  }
  return { space, load }
}

describe.skipIf(!available('openssl'))('a program as a signer', () => {
  test('signs a message or its digest, in DER or base64, however its file was saved', async () => {
    const { load } = setUp()
    const signers = [
      await load(['sh', '-c', `${OPENSSL} | openssl base64`]),
      await load('openssl pkeyutl -sign -inkey key.pem'.split(' '), { input: 'sha256' }),
    ]
    for (const save of Object.values(SAVED_AS)) signers.push(await load(OPENSSL.split(' '), {}, save))
    for (const signer of signers) expect(verify(signer.publicKey, DATA, await sign(signer, DATA))).toBe(true)
  })

  test('a fault is named, without the arguments, and no shell or password reaches the program', async () => {
    const { space, load } = setUp()
    vi.stubEnv('XSSL_PASSWORD', 'secret')
    vi.stubEnv('CARD_PIN', 'from pin-1234')
    onTestFinished(() => void vi.unstubAllEnvs())
    const faults: [string[], RegExp, object?][] = [
      [OPENSSL.replace('key.pem', 'other.pem').split(' '), /not this key's signature/],
      [OPENSSL.split(' '), /not this key's signature/, { input: 'sha256' }],
      [['echo', '$(touch made); touch made'], /not this key's signature/],
      [['sh', '-c', 'echo "locked[$XSSL_PASSWORD]" >&2; exit 3', 'pin-1234'], /ended with 3: locked\[\]/],
      [['./absent', 'pin-1234'], /could not be started \(ENOENT\)/],
      [['sh', '-c', 'trap "" TERM; exec sleep 100'], /in time/, { timeout: 100 }],
      [['absent --pin pin-1234 --sign'], /each argument separately/],
      [['PIN=pin-1234', 'absent'], /could not be started/],
      [['sh', '-c', 'echo "bad option $0" >&2; exit 2', '--pin=pin-1234'], /ended with 2: bad option …/],
      [['sh', '-xc', 'false --login $CARD_PIN'], /ended with 1: \+/],
      [['sh', '-xc', 'false --pin pin-1234 # traced'], /ended with 1: \+ false --pin …/],
      [['sh', '-c', 'echo bad PIN $(echo "$0" | cut -d= -f2) >&2; exit 2', '--pin=a:b&c'], /bad PIN …\.$/],
      [['absent.sh'], /not on PATH.*\.\//],
      [['yes'], /more than 65536 bytes/],
    ]
    for (const [command, cause, more] of faults) {
      const error = await sign(await load(command, more), DATA).catch((error) => error)
      expect(error).toMatchObject({ code: 'SERVICE_UNAVAILABLE', message: expect.stringMatching(cause) })
      expect(inspect(error)).not.toContain('pin-1234')
    }
    expect(space.names()).not.toContain('made')
    await expect(load('sign --now' as never)).rejects.toThrow(/command must be of type array/)
  })

  test('keys that take one call at a time share their turns, and a failure without that says what to set', async () => {
    const { load } = setUp()
    const card = ['sh', '-c', `mkdir busy || exit; sleep 0.1; rmdir busy; ${OPENSSL}`]
    const keys = [await load(card, { concurrency: 1 }), await load(card, { concurrency: 1 })]
    const signatures = await Promise.all([...keys, ...keys].map((signer) => sign(signer, DATA)))
    expect(signatures.map((signature) => verify(keys[0].publicKey, DATA, signature))).toEqual(Array(4).fill(true))
    const busy = await load(['false'])
    const messages = await Promise.all([1, 2].map(() => sign(busy, DATA).catch(({ message }) => message)))
    expect(messages.map((message) => message.includes('"concurrency": 1'))).toEqual([false, true])
  })

  test('a helper that the program leaves behind does not keep the next call waiting', async () => {
    const { load } = setUp()
    const signer = await load(['sh', '-c', `${OPENSSL}; sleep 4 &`], { concurrency: 1, timeout: 3000 })
    const outcomes = await Promise.allSettled([1, 2, 3].map(() => sign(signer, DATA)))
    expect(outcomes.map(({ status }) => status)).toEqual(Array(3).fill('fulfilled'))
    const failing = await load(['sh', '-c', 'sleep 4 & exit 3'], { concurrency: 1, timeout: 3000 })
    const messages = await Promise.all([1, 2].map(() => sign(failing, DATA).catch(({ message }) => message)))
    expect(messages).toEqual(Array(2).fill(expect.stringContaining('ended with 3')))
  })

  test('a signature that comes after the program has ended is still read', async () => {
    const signer = await setUp().load(['sh', '-c', `{ ${OPENSSL}; } > late; { sleep 0.4; cat late; } &`])
    expect(verify(signer.publicKey, DATA, await sign(signer, DATA))).toBe(true)
  })

  test('a signature whose end comes late is read whole, and no helper is waited for after it', async () => {
    const script = `{ ${OPENSSL}; } > late; head -c 10 late; { sleep 0.4; tail -c +11 late; sleep 4; } &`
    const signer = await setUp().load(['sh', '-c', script], { concurrency: 1, timeout: 3000 })
    const outcomes = await Promise.allSettled([1, 2].map(() => sign(signer, DATA)))
    expect(outcomes.map(({ status }) => status)).toEqual(['fulfilled', 'fulfilled'])
  })

  test('a call that has waited for its turn is not killed half way', async () => {
    const { load } = setUp()
    const first = await load(['sleep', '100'], { concurrency: 1, timeout: 1000 })
    const second = await load(['sh', '-c', `sleep 1.1; ${OPENSSL}`], { concurrency: 1, timeout: 2000 })
    const outcomes = await Promise.allSettled([sign(first, DATA), sign(second, DATA)])
    expect(outcomes.map(({ status }) => status)).toEqual(['rejected', 'fulfilled'])
  })

  test('only a few run at once, and those past the queue are refused', async () => {
    const { space, load } = setUp()
    const signer = await load(['sh', '-c', 'echo >> started; exec sleep 100'], { timeout: 1000 })
    const signing = Array.from({ length: 270 }, () => sign(signer, DATA).catch(({ message }) => message))
    const messages = await Promise.all(signing)
    expect(messages.filter((message) => message.includes('waiting'))).toHaveLength(10)
    expect(space.read('started').length).toBeLessThan(30)
  })
})
