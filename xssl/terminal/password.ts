import { Option } from 'commander'
import { XttpsError } from '../../crypto-core/error.ts'
import { readSecretFile } from '../files/read.ts'
import { decodeText } from '../json/text.ts'
import { note, warn } from './output.ts'

export interface PasswordOptions {
  passwordFile?: string | undefined
  /** A password that the command has already got. A file that is a pipe can be read only once. */
  password?: string | undefined
  /** For a second password of one command. */
  source?: PasswordSource | undefined
}

/** The flag that names a password's file, and the variable that may hold it instead. */
export interface PasswordSource {
  flag: string
  variable: string
}

const MAX_PASSWORD_FILE_BYTES = 4096
const ATTEMPTS = 3
const USUAL: PasswordSource = { flag: '--password-file', variable: 'XSSL_PASSWORD' }

const remedyFor = ({ flag, variable }: PasswordSource = USUAL): string => `Pass ${flag} FILE or set ${variable}.`

export function passwordOption(description = 'read the password from a file'): Option {
  return new Option('--password-file <file>', `${description} (or XSSL_PASSWORD, or a prompt)`)
}

/** The file's one line, without its byte-order mark or line ending. Spaces count. */
export function readPasswordFile(path: string): string {
  const bytes = readSecretFile(path, 'password', MAX_PASSWORD_FILE_BYTES)
  let text: string
  try {
    text = decodeText(bytes)
  } catch {
    throw new XttpsError('MALFORMED', `The password file ${path} is not UTF-8 or UTF-16 text. Save it as UTF-8.`)
  }
  const [password, ...others] = text.split(/\r\n?|\n/)
  if (others.some((line) => line.trim() !== '')) {
    throw new XttpsError('MALFORMED', `The password file ${path} has several lines. Keep only the password in it.`)
  }
  if (!password)
    throw new XttpsError('PASSWORD_REQUIRED', `The password file ${path} is empty. Put the password in it.`)
  // `echo secret > file` leaves one on Windows.
  if (password !== password.trim()) warn(`The password in ${path} begins or ends with a space, which is part of it.`)
  return password
}

/** The password from the file or the environment, if there is one. Never asks. */
export function givenPassword({ password, passwordFile, source = USUAL }: PasswordOptions): string | undefined {
  if (password !== undefined) return password
  return passwordFile === undefined ? process.env[source.variable] || undefined : readPasswordFile(passwordFile)
}

/** Opens something that may be protected, and asks for its password only if it is. */
export async function withPassword<T>(
  options: PasswordOptions,
  what: string,
  open: (password: string | undefined) => Promise<T>,
): Promise<T> {
  let password = givenPassword(options)
  for (let asked = 0; ; asked++) {
    try {
      return await open(password)
    } catch (error) {
      const code = error instanceof XttpsError ? error.code : undefined
      const mistyped = code === 'PASSWORD_INCORRECT' && asked > 0 && asked < ATTEMPTS
      if (mistyped) note('That password is wrong.')
      else if (code !== 'PASSWORD_REQUIRED' || password !== undefined) throw error
      password = await askPassword(what, options.source)
    }
  }
}

/** The password of something that is known to be protected. */
export async function requirePassword(options: PasswordOptions, what: string): Promise<string> {
  return givenPassword(options) ?? askPassword(what)
}

/** A password to protect something with. A typed one is asked for twice. */
export async function newPassword(options: PasswordOptions, what: string): Promise<string> {
  return givenPassword(options) ?? askNewPassword(what)
}

/** The password for a new key, which is protected only where one was given or `--protect` asks for one. */
export async function chosenPassword(
  options: PasswordOptions & { protect?: boolean | undefined },
  what: string,
): Promise<string | undefined> {
  return options.protect ? newPassword(options, what) : givenPassword(options)
}

export async function askNewPassword(what: string, remedy = remedyFor()): Promise<string> {
  const [password, again] = await ask(what, [`New password for ${what}: `, 'Type it again: '], remedy)
  if (password !== undefined && password === again) return password
  throw new XttpsError('PASSWORD_INCORRECT', 'The two passwords differ. Nothing was written; run the command again.')
}

async function askPassword(what: string, source?: PasswordSource): Promise<string> {
  return (await ask(what, [`Password for ${what}: `], remedyFor(source))).join('')
}

async function ask(what: string, questions: readonly string[], remedy: string): Promise<string[]> {
  if (!process.stdin.isTTY) {
    throw new XttpsError('PASSWORD_REQUIRED', `A password is needed for ${what}, and there is no terminal. ${remedy}`)
  }
  return (await import('./prompt.ts')).askHidden(...questions)
}
