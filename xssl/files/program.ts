// Runs a program that an operator has named, without a shell. Its arguments may hold a PIN, and are never shown.
import { type ExecFileException, execFile } from 'node:child_process'
import { withheld } from '../json/secrets.ts'
import { printable } from '../json/text.ts'
import { onAbort } from '../runtime/abort.ts'
import { later } from '../runtime/timers.ts'

export type CommandLine = readonly [program: string, ...args: string[]]

export interface RunOptions {
  readonly timeout: number
  /** For each of its two outputs. */
  readonly maxBytes: number
  readonly cwd?: string | undefined
  readonly env?: Readonly<Record<string, string>> | undefined
  readonly input?: Uint8Array | undefined
  readonly signal?: AbortSignal | undefined
  /** Whether this is all that is wanted of it. Until then, a process that it left behind may still write the rest. */
  readonly isAnswer?: ((output: Buffer) => boolean) | undefined
}

/** How long the outputs of a program that has ended are still read. */
const LAST_OUTPUT = 200
/** No PIN is shorter. */
const SHORTEST_SECRET = 4
/** Within an argument, which may be a URI or a whole script: a value, a number, and what follows a flag for a secret. */
const SECRET_PART = /(?<=[=:]['"]?|(?:^|\s)-p ?|-(?:pin|pass|password|secret) ['"]?)[^\s=:;&?'"]+|\d+/gi
const SECRET_VARIABLE = /(?:^|_)pin(?:_|$)|pass|secret|token/i

/** A whole command line that was given as the program holds arguments too. */
export function programName([program]: CommandLine): string {
  return /[\s=]/.test(program) ? 'The program' : printable(withheld(program))
}

/** A program that complains of its arguments, or traces itself, repeats them. */
function withoutSecrets(text: string, [, ...args]: CommandLine): string {
  const words = args.flatMap((arg) => [arg, arg.slice(arg.indexOf('=') + 1), ...(arg.match(SECRET_PART) ?? [])])
  const values = Object.entries(process.env).flatMap(([name, value = '']) => (SECRET_VARIABLE.test(name) ? value : []))
  return [...words.filter((word) => !/^--[a-z-]+$/.test(word)), ...values]
    .filter((secret) => secret.length >= SHORTEST_SECRET)
    .sort((one, other) => other.length - one.length)
    .reduce((rest, secret) => rest.replaceAll(secret, '…'), text)
}

function startingAdvice([program]: CommandLine, code: string): string {
  if (/\s/.test(program)) return '. Give the program and each argument separately'
  return code === 'ENOENT' && !program.includes('/') ? '. It is not on PATH. For a file, put ./ before its name' : ''
}

function describeFailure(error: ExecFileException, stderr: Buffer, command: CommandLine, maxBytes: number): string {
  const { code, killed, signal } = error
  if (code === 'ERR_CHILD_PROCESS_STDIO_MAXBUFFER') return `wrote more than ${maxBytes} bytes`
  if (killed) return 'did not answer in time'
  if (typeof code === 'string') {
    return `could not be started (${code})${startingAdvice(command, code)}`
  }
  const complaint = withheld(withoutSecrets(stderr.toString(), command))
  return `ended with ${code ?? signal}: ${printable(complaint.replace(/\s+/g, ' ').trim().slice(-300))}`
}

/** Gives the program's output. Rejects with words for what went wrong, which continue a sentence about the program. */
export function runCommand(command: CommandLine, options: RunOptions): Promise<Buffer> {
  const [program, ...args] = command
  const { timeout, maxBytes, cwd, input, signal, isAnswer = (): boolean => true } = options
  const { XSSL_PASSWORD: _password, XSSL_DATABASE: _database, ...inherited } = process.env
  const env = { ...inherited, ...options.env }
  const limits = { timeout, maxBuffer: maxBytes, killSignal: 'SIGKILL' } as const
  return new Promise((resolve, reject) => {
    const child = execFile(program, args, { cwd, env, encoding: 'buffer', ...limits }, (error, stdout, stderr) => {
      unwatch()
      if (error) reject(new Error(describeFailure(error, stderr, command, maxBytes)))
      else resolve(stdout)
    })
    const unwatch = onAbort(signal, () => child.kill('SIGKILL'))
    // Any program may leave a helper behind that shares its outputs. Only an answer that has yet to come is waited for.
    const chunks: Buffer[] = []
    child.stdout?.on('data', (chunk: Buffer) => chunks.push(chunk))
    const stopIfAnswered = (): void => {
      if (child.stdout?.destroyed) return
      if (child.exitCode !== 0 || isAnswer(Buffer.concat(chunks))) child.stdout?.destroy()
    }
    const stopReading = (): void => {
      child.stderr?.destroy()
      child.stdout?.on('data', stopIfAnswered)
      stopIfAnswered()
    }
    child.once('exit', () => later(LAST_OUTPUT, stopReading))
    // If the program stops reading, its exit code reports the failure.
    child.stdin?.on('error', () => undefined).end(input)
  })
}
