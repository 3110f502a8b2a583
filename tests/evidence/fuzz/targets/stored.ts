// What is read back from a disk or a shared store. Each input that needs a file gets a directory of its own.

import { ok } from 'node:assert'
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fromHex } from '../../../../crypto-core/encoding.ts'
import { XttpsError } from '../../../../crypto-core/error.ts'
import { keyFromSeed } from '../../../../crypto-core/signature.ts'
import { restoreAuthority } from '../../../../xssl/authority/backup/restore.ts'
import { createAuthority } from '../../../../xssl/authority/create.ts'
import { readFullExport, signFullExport } from '../../../../xssl/authority/revoking/full-format.ts'
import { readConfig } from '../../../../xssl/authority/state/directory.ts'
import { encodeKey, identityHash } from '../../../../xssl/certificate/keys.ts'
import { lastCheckpoint } from '../../../../xssl/cli/trust/log-state.ts'
import { parseChainFile } from '../../../../xssl/files/chain-file.ts'
import { knownPeersFile } from '../../../../xssl/files/known-peers.ts'
import { parseTrustState } from '../../../../xssl/files/trust-state.ts'
import { parseJson } from '../../../../xssl/json/parse.ts'
import { decodeText } from '../../../../xssl/json/text.ts'
import { advance, currentRoots } from '../../../../xssl/roots/lineage.ts'
import { readStatements, signStatement } from '../../../../xssl/roots/statement.ts'
import { readPasswordFile } from '../../../../xssl/terminal/password.ts'
import { Keyring, nameOf } from '../../../../xttps/stores/sealed/keyring.ts'
import { SealedStore } from '../../../../xttps/stores/sealed/sealed-store.ts'
import identity from '../../../fixtures/certificates/v1/api.id.json' with { type: 'json' }
import fullExport from '../../../fixtures/full-export-v1.json' with { type: 'json' }
import log from '../../../fixtures/log/v1.json' with { type: 'json' }
import statements from '../../../fixtures/root-statements-v1.json' with { type: 'json' }
import trustState from '../../../fixtures/trust-state-v1.json' with { type: 'json' }
import { jsonOf, type Targets, tryEach } from '../fuzzer.ts'
import { bytes, json, sqlite, text } from '../mutators.ts'

const HASH = 'ab'.repeat(32)

async function inScratch<T>(work: (dir: string) => T | Promise<T>) {
  const dir = mkdtempSync(join(tmpdir(), 'xttps-fuzz-'))
  try {
    return await work(dir)
  } finally {
    rmSync(dir, { recursive: true, force: true })
  }
}

const inFileNamed = (name: string, read: (path: string, dir: string, input: Buffer) => unknown) => (input: Buffer) =>
  inScratch((dir) => {
    writeFileSync(join(dir, name), input)
    return read(join(dir, name), dir, input)
  })

async function backUpNewAuthority(dir: string) {
  const authority = await createAuthority(join(dir, 'ca'), { name: 'Fuzz' })
  await authority.issue({ subject: 'alice' })
  await authority.revoke('alice')
  await authority.backup(join(dir, 'backup')).finally(() => authority.close())
  return readFileSync(join(dir, 'backup'))
}

/** Reads a store in which every entry holds what `sealedAt` gives for its place. */
async function readStore(keyring: Keyring, sealedAt: (place: string) => string) {
  const name = nameOf('id')
  const backend = {
    getPending: async () => sealedAt(`pending:${name}`),
    peek: async () => [{ sealed: sealedAt(`session:${name}`), idleFor: 0, timeLeft: 1 }],
    page: async () => ({ names: [name] }),
    admit: async () => [{ name: 'field', sealed: sealedAt(`data:${name}:field`) }],
  }
  const store = new SealedStore(backend, keyring)
  async function readData() {
    const data = await store.admit('id', 1)
    if (data === 'unknown') throw new XttpsError('SESSION_LOST', 'It counts as gone.')
    for (const part of [...data].flat()) ok(typeof part === 'string')
  }
  await tryEach(readData, ...['getPending', 'getSession', 'listSessions'].map((method) => () => store[method]('id')))
}

export const stored: Targets = {
  async 'stored: backups'() {
    const whole = await inScratch(backUpNewAuthority)
    return {
      samples: [whole],
      mutator: sqlite,
      run: inFileNamed('backup', async (path, dir, input) => {
        await restoreAuthority(path, join(dir, 'restored'))
        ok(input.equals(whole), 'A damaged backup was restored.')
      }),
    }
  },

  async 'stored: full exports, also signed again and merged'() {
    const signer = keyFromSeed('ed25519', fromHex(HASH))
    const key = { issuer: identityHash(signer.publicKey), issuer_key: encodeKey(signer.publicKey) }
    return {
      samples: [jsonOf(fullExport)],
      mutator: json,
      run: (input) =>
        tryEach(
          () => readFullExport(decodeText(input)),
          async () => {
            const { signature: _, ...claims } = Object(parseJson(input))
            const text = jsonOf(await signFullExport({ ...claims, ...key }, signer))
            if (!readFullExport(text)) return
            await inScratch(async (dir) => {
              const authority = await createAuthority(dir, { name: 'Fuzz', signer })
              await authority.mergeList(text).finally(() => authority.close())
            })
          },
        ),
    }
  },

  'stored: root statements, also signed again and followed'() {
    const keys = [1, 2, 3].map((byte) => keyFromSeed('ed25519', new Uint8Array(32).fill(byte)))
    const file = [readStatements(statements)[0].newest]
    const follow = (all) => advance(file[0], undefined, all, { file, anchors: file, denied: new Set() })
    const keyOf = (each) => keys.find((key) => identityHash(key.publicKey) === each?.newest.identity_hash) ?? keys[0]
    return {
      samples: [jsonOf(statements)],
      mutator: json,
      async run(input) {
        const all = readStatements(parseJson(input))
        follow(all)
        for (const [index, each] of all.entries()) {
          each.signature = await signStatement(each, keyOf(each))
          each.handover = await signStatement(each, keyOf(all[index - 1]))
        }
        follow(all)
      },
    }
  },

  "stored: a follower's state": () => ({
    samples: [jsonOf(trustState)],
    mutator: json,
    run: (input) => currentRoots([readStatements(statements)[0].newest], parseTrustState(input).authorities),
  }),

  'stored: known peers': () => ({
    samples: [jsonOf({ version: 1, peers: { 'host:a.test': HASH, 'HOST:[::1]': HASH, 'subject:Zoë': HASH } })],
    mutator: json,
    run: inFileNamed('peers.json', (path) => knownPeersFile(path)),
  }),

  'stored: settings, log state, credentials and passwords': () => ({
    samples: [
      { version: 1, database: 'postgres://db.test/xssl' },
      { type: 'log-state', version: 1, checkpoints: [log.chain[1].checkpoint] },
      identity,
    ].map(jsonOf),
    mutator: json,
    run: inFileNamed('authority.json', (path, dir, input) =>
      tryEach(
        () => readConfig(dir),
        () => lastCheckpoint(path, log.digest),
        () => parseChainFile(input),
        () => readPasswordFile(path),
      ),
    ),
  }),

  "stored: a shared store's envelopes"() {
    const keyring = new Keyring([HASH, `old ${HASH}`], 'fuzz')
    const sealed = keyring.seal(`data:${nameOf('id')}:field`, Buffer.from('["key","1"]'))
    return {
      samples: [sealed],
      mutator: bytes,
      async run(input) {
        await readStore(keyring, () => input.toString())
        ok(input.toString().replace(/=+$/, '') === sealed, 'An altered envelope opened.')
      },
    }
  },

  "stored: a shared store's envelopes, sealed again"() {
    const keyring = new Keyring(HASH, 'fuzz')
    return {
      samples: [jsonOf(['key', '{"a":1}']), '\x02idstate'],
      mutator: (input, other, random) => random.pick([json, text])(input, other, random),
      run: (input) => readStore(keyring, (place) => keyring.seal(place, input)),
    }
  },
}
