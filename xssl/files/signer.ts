// A key in a KMS or an HSM, reached through a program: the message goes to its standard input, and the signature comes
// from its standard output. Nothing that it answers is used before it has been verified.
import { dirname, resolve } from 'node:path'
import { type Bytes, concat } from '../../crypto-core/bytes.ts'
import { sha256 } from '../../crypto-core/digest.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { DerReader, INTEGER } from '../../crypto-core/key-files/der.ts'
import { type PublicKey, type Signer, verifyMessage } from '../../crypto-core/signature.ts'
import { importPublicKey } from '../../crypto-core/spki.ts'
import { parseJson } from '../json/parse.ts'
import { assertShape } from '../json/shape.ts'
import { printable } from '../json/text.ts'
import { monotonicClock } from '../runtime/clock.ts'
import { validate } from '../schemas/generated/signer.ts'
import { type CommandLine, programName, runCommand } from './program.ts'
import { parseFile } from './read.ts'

const TIMEOUT = 10_000
const MAX_OUTPUT_BYTES = 64 * 1024
/** Strangers can ask the service for signed answers, and must not be able to start processes without end. */
const CONCURRENCY = 4
const MAX_WAITING = 256
const SCALAR_LENGTH = 32

interface SignerFile {
  public_key: string
  command: CommandLine
  input?: 'message' | 'sha256'
  timeout?: number
  concurrency?: number
}

type Queue = <T>(work: () => Promise<T>) => Promise<T>

/** Keys that take one call at a time may be on one card, so all of them wait in one line. */
const oneAtATime = /* @__PURE__ */ inTurns(1)

/** ECDSA's r and s, from the sequence that most tools write. */
function fromDer(signature: Uint8Array): Bytes[] {
  const scalar = (integer: Uint8Array): Bytes => concat(new Uint8Array(SCALAR_LENGTH), integer).slice(-SCALAR_LENGTH)
  try {
    const reader = DerReader.of(signature)
    return [concat(scalar(reader.read(INTEGER)), scalar(reader.last(INTEGER)))]
  } catch {
    return []
  }
}

/** The output is raw or DER, perhaps in base64. The reading that verifies is the right one. */
function signatureIn(output: Buffer, key: PublicKey, message: Uint8Array): Uint8Array | undefined {
  const readings = [output, Buffer.from(output.toString(), 'base64')].flatMap((bytes) => [bytes, ...fromDer(bytes)])
  return readings.find((reading) => verifyMessage(key, message, reading))
}

/** Runs work a few at a time, in order. */
function inTurns(concurrency: number): Queue {
  const waiting: (() => void)[] = []
  let running = 0
  return async (work) => {
    if (running < concurrency) running++
    else if (waiting.length < MAX_WAITING) await new Promise<void>((turn) => waiting.push(turn))
    else throw new Error(`has ${MAX_WAITING} signatures waiting`)
    try {
      return await work()
    } finally {
      const next = waiting.shift()
      if (next) next()
      else running--
    }
  }
}

/** Reads a signer file. Its paths are relative to it, and its program runs in its directory. */
export async function loadSigner(path: string): Promise<Signer> {
  const file = await parseFile(path, (bytes) =>
    assertShape<SignerFile>(validate, parseJson(bytes), 'MALFORMED', 'The signer file is malformed'),
  )
  const { command, input = 'message', timeout = TIMEOUT, concurrency = CONCURRENCY } = file
  const folder = dirname(resolve(path))
  const publicKey = await parseFile(resolve(folder, file.public_key), importPublicKey)
  if (input === 'sha256' && publicKey.algorithm !== 'ecdsa-p256') {
    throw new XttpsError(
      'MALFORMED',
      `${printable(path)}: An ${publicKey.algorithm} key signs no digest. Drop "input".`,
    )
  }
  const inTurn = concurrency === 1 ? oneAtATime : inTurns(concurrency)
  let calls = 0

  async function sign(message: Uint8Array): Promise<Uint8Array> {
    const deadline = monotonicClock() + timeout
    const overlaps = ++calls > 1 && concurrency > 1
    try {
      const output = await inTurn(async () => {
        if (monotonicClock() >= deadline) throw new Error('did not answer in time')
        // The wait does not shorten the run: a program that is killed half way can leave its card locked.
        return runCommand(command, {
          cwd: folder,
          input: input === 'sha256' ? sha256(message) : message,
          timeout,
          maxBytes: MAX_OUTPUT_BYTES,
          isAnswer: (written) => signatureIn(written, publicKey, message) !== undefined,
        })
      })
      const signature = signatureIn(output, publicKey, message)
      if (signature) return signature
      throw new Error(
        `gave ${output.length} bytes that are not this key's signature. Check its key, mechanism and input`,
      )
    } catch (error) {
      const program = `${programName(command)}, the signer in ${printable(path)},`
      const hint = overlaps ? ' If it takes one call at a time, set "concurrency": 1 there.' : ''
      throw new XttpsError('SERVICE_UNAVAILABLE', `${program} ${(error as Error).message}.${hint}`)
    } finally {
      calls--
    }
  }
  return { publicKey, sign }
}
