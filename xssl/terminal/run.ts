import { createRequire } from 'node:module'
import { Command, CommanderError } from 'commander'
import { XttpsError } from '../../crypto-core/error.ts'
import { note, printRaw, styled } from './output.ts'
import { refuseMisplacedSecrets, screenComplaint } from './secrets.ts'

/** The bundles have the package's version here. */
declare const PACKAGE_VERSION: string | undefined

const FAILURE = 1
const WRONG_USAGE = 2

function installedVersion(): string {
  return createRequire(import.meta.url)('xttps/package.json').version
}

/** A program whose subcommands, made with `.command()`, inherit the shared conventions. */
export function createProgram(name: string, description: string): Command {
  return new Command(name)
    .description(description)
    .version(typeof PACKAGE_VERSION === 'string' ? PACKAGE_VERSION : installedVersion())
    .exitOverride()
    .hook('preAction', (_, command) => refuseMisplacedSecrets(command))
    .showHelpAfterError('Add --help for the options and an example.')
    .configureOutput({
      writeOut: printRaw,
      // Commander quotes what it was given, so its lines are escaped like any others.
      writeErr: (text) => {
        for (const line of text.trimEnd().split('\n')) note(line)
      },
      outputError: (text, write) => write(screenComplaint(text)),
      getOutHasColors: () => false,
      getErrHasColors: () => false,
    })
}

/** Runs a program and sets the exit code. The process is left to end by itself, so that no output is cut off. */
export async function runProgram(program: Command): Promise<void> {
  try {
    await program.parseAsync()
  } catch (error) {
    if (error instanceof CommanderError) {
      process.exitCode = error.exitCode === 0 ? 0 : WRONG_USAGE
      return
    }
    note(styled('red', 'error: '), describeError(error))
    process.exitCode = error instanceof XttpsError && error.code === 'INVALID_ARGUMENT' ? WRONG_USAGE : FAILURE
    if (process.env.XSSL_DEBUG) console.error(error)
  }
}

export function describeError(error: unknown): string {
  if (error instanceof XttpsError) return `${error.message} [${error.code}]`
  return `${error instanceof Error ? error.message : String(error)} (set XSSL_DEBUG=1 for details) [INTERNAL]`
}

export function usageError(message: string): XttpsError {
  return new XttpsError('INVALID_ARGUMENT', message)
}

/** The closing part of a command's help. */
export function examples(...lines: string[]): string {
  return `\n${lines.length > 1 ? 'Examples' : 'Example'}:\n${lines.map((line) => `  ${line}`).join('\n')}`
}
