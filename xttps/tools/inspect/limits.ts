// Every buffer and table of the inspector has a bound here, so its memory does not depend on the capture's size.
const KIB = 1024
const MIB = 1024 * KIB

/** One packet or block of a capture file. tcpdump's own default is 256 KiB. */
export const MAX_BLOCK_BYTES = 16 * MIB
/** Interfaces in one section of a pcapng file. */
export const MAX_INTERFACES = 4096
/** VLAN tags, and IPv6 extension headers, around one packet. */
export const MAX_NESTED_HEADERS = 8
/** One XTTP message, or one frame of a hex file. */
export const MAX_FRAME_BYTES = 16 * MIB
/** One XTTPS message: more than any endpoint can be set to accept. */
export const MAX_MESSAGE_BYTES = 2 * MIB
/** The start of a stream that is searched for a known protocol. */
export const MAX_SNIFFED_BYTES = 8 * KIB
/** Key updates in a row that a capture may have missed. */
export const MAX_MISSED_KEY_UPDATES = 8
/** A line of a hex file: the largest frame, with a space after each byte. */
export const MAX_LINE_LENGTH = 3 * MAX_FRAME_BYTES + KIB
/** The head of an HTTP or text XTTP message. */
export const MAX_HEAD_BYTES = 64 * KIB
/** HTTP requests that wait for their responses on one connection. */
export const MAX_PIPELINED = 256

/** Segments that wait for a missing one, in one direction. Past either bound the missing bytes count as lost. */
export const MAX_WAITING_BYTES = 8 * MIB
export const MAX_WAITING_SEGMENTS = 4096
/** Connections followed at once, and the bytes that they hold together. Past either, the idlest is dropped. */
export const MAX_FLOWS = 20_000
export const MAX_HELD_BYTES = 64 * MIB

/** Sessions whose keys and state are remembered, and requests that await the rest of their exchange. */
export const MAX_SESSIONS = 20_000
export const MAX_EXCHANGES = 20_000
/** Renewals of which some frames have come, and not the last. */
export const MAX_RENEWALS = 64
/** A key log. An endpoint writes a few hundred bytes for each session. */
export const MAX_KEY_LOG_BYTES = 64 * MIB

/** Characters of captured text in one cell of a view, and bytes of one field in a dump. */
export const MAX_SHOWN_TEXT = 200
export const MAX_DUMPED_BYTES = 256
/** Lines that the timeline gathers by flow, and rows that the page gathers by session, before they are written. */
export const MAX_TIMELINE_LINES = 20_000
export const MAX_GROUPED_CHARACTERS = 16 * MIB
/** Distinct values that a count tells apart. The rest count as "other". */
export const MAX_TALLY_KEYS = 1000

/** A problem document. A longer one is shown as any other body. */
export const MAX_PROBLEM_BYTES = 1024
