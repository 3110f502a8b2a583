import { type Command, InvalidArgumentError, Option } from 'commander'
import { text } from '../../../xssl/terminal/flags.ts'
import { examples } from '../../../xssl/terminal/run.ts'
import { commaList, integer } from '../../../xssl/terminal/values.ts'
import type { InspectFlags } from './flags.ts'

/** A list with commas, each of whose values fits the pattern. */
function listOf(pattern: RegExp, remedy: string): typeof commaList {
  return (typed, earlier) => {
    const values = commaList(typed, earlier)
    if (values.every((value) => pattern.test(value))) return values
    throw new InvalidArgumentError(remedy)
  }
}

const methods = listOf(/^\S+$/, 'Give a method, as in GET or QUERY.')
const statuses = listOf(/^(\d{1,5}|[1-5]xx)$/i, 'Give a status or a class, as in 404 or 5xx.')
const sessions = listOf(/^(0x)?[0-9a-f]{1,32}$/i, "Give the start of a connection ID, or an XTTP session's number.")

export function registerInspect(program: Command): void {
  program
    .command('inspect')
    .description('show the XTTPS and XTTP in a packet capture or a hex file')
    .argument('[file]', 'a capture or a hex file, told apart by its content; - for standard input')
    .addOption(text('--pcap <file>', 'a pcap or pcapng capture; - for standard input').conflicts('hex'))
    .addOption(text('--hex <file>', 'a frame a line, in hex, with spaces and # comments; - for standard input'))
    .addOption(text('--keylog <file>', "decrypt with an endpoint's key log"))
    .addOption(
      text('--hmac-key-file <file>', 'require a good HMAC on text XTTP; the file holds the key as text, or hex:…'),
    )
    .option('--changes', 'under each row, what differs from the row before')
    .option('--dump', 'under each row, its bytes with the fields named')
    .addOption(new Option('--timeline', 'rows by flow, with the time between them').conflicts(['changes', 'dump']))
    .addOption(
      new Option('--counts', 'only the counts by type, method and status').conflicts(['changes', 'dump', 'timeline']),
    )
    .option('--method <methods>', 'only exchanges with one of these methods', methods)
    .option('--status <statuses>', 'only responses with one of these statuses, as in 404,5xx', statuses)
    .option('--session <ids>', 'only these sessions; the start of a connection ID is enough', sessions)
    .option('--limit <rows>', 'stop after this many rows', integer(1, Number.MAX_SAFE_INTEGER))
    .option('--json', 'report as JSON')
    .addOption(text('-o, --out <file>', 'write the report to a file, as JSON if its name ends in .json'))
    .addOption(text('--html <file>', 'also write a self-contained sequence diagram'))
    .option('--force', 'replace files that exist')
    .addHelpText(
      'after',
      examples(
        'tcpdump -i lo -w session.pcap port 8787',
        'xttps inspect session.pcap --keylog keys.log --html session.html',
        'xttps inspect session.pcap --keylog keys.log --status 5xx --dump',
        'xttps inspect frames.txt --changes',
      ),
    )
    .action(async (file: string | undefined, options: InspectFlags) => {
      const { runInspect } = await import('./run.ts')
      await runInspect(file, options)
    })
}
