package object

import (
	"slices"

	"github.com/clusq/clusq/internal/conname"
)

// The table's rows for message channels.

const transports = "TCP LU62 NETBIOS SPX"

var (
	transport         = word(Transport, transports).guards("The channel does not run, since only TCP is spoken.")
	keepAlive         = number("KAINT", 0, 99999, 0).or("AUTO").preset("AUTO")
	compression       = wordList(Compression, "NONE RLE ZLIBFAST ZLIBHIGH LZ4FAST LZ4HIGH ANY")
	headerCompression = wordList("COMPHDR", "NONE SYSTEM")
)

var channelAttributes = slices.Concat(channelSecurityAttributes, []Attribute{
	description, transport.advertised(), messageExit,

	headerCompression, keepAlive, word("MONCHL", monitoring), texts("MSGDATA", 999), number("SEQWRAP", 100, maxCount, maxCount), word("STATCHL", monitoring),
})

func callingAttributes(agent string) []Attribute {
	return []Attribute{
		text("LOCLADDR", 48), text("MCANAME", 20), word("MCATYPE", "THREAD PROCESS").preset(agent).harmlessAs("THREAD PROCESS"), text("MODENAME", 8), text("TPNAME", 64),
	}
}

// termAttributes are on both ends of a channel.
var termAttributes = []Attribute{
	number(BatchSize, 1, 9999, 50).acts("The most messages in a batch. The lower of the two ends' holds."),
	number(Heartbeat, 0, 999999, 300).acts("Seconds between heartbeats; the higher of the two ends' holds, and 0 at either is none."),
	number(MaxMessageLength, 0, MaxMessageBytes, defaultMessageBytes).acts("The longest body, in bytes; 0 is no limit of its own. The lower of the two ends' holds."),
	word(FastMessages, "FAST NORMAL").acts("With FAST at both ends, a batch with no persistent message waits for no disk."),
	compression.acts("The first of the sender's compressions that the receiver lists is used."),
	word(UseDeadLetters, "YES NO").acts("NO: an undeliverable message waits instead of going to DEADQ."),
}

var sendingAttributes = []Attribute{
	number(BatchLimit, 0, 999999, 5000).acts("A batch closes at this many KiB; 0 is no limit."),
	number(BatchInterval, 0, maxCount, 0).acts("A batch that is not full stays open for this many milliseconds."),
	number(BatchHeartbeat, 0, 999999, 0).acts("After this many silent milliseconds, the partner must answer before a batch is numbered; 0 is never."),
	number(DisconnectAfter, 0, 999999, 6000).acts("An idle channel ends after this many seconds; 0 is never."),
	number(ShortRetries, 0, maxCount, 10).acts("The short retries last for this many times SHORTTMR."),
	number(ShortRetryTimer, 0, maxCount, 60).acts("An upper bound, in seconds, on the pause between short retries."),
	number(LongRetries, 0, maxCount, maxCount).acts("The long retries then last for this many times LONGTMR, after which the channel is STOPPED."),
	number(LongRetryTimer, 0, maxCount, 1200).acts("An upper bound, in seconds, on the pause between long retries."),

	word("CONVERT", "NO YES"), word("PROPCTL", "COMPAT NONE ALL"),
}

var receivingAttributes = []Attribute{
	number(MessageRetries, 0, maxCount, maxCount).acts("A message for a full or put-disabled queue waits for this many times MRTMR; the highest value is for ever."),
	number(MessageRetryTimer, 0, maxCount, 1000).acts("The length of one such retry, in milliseconds. Room on the queue ends the wait at once."),

	text("MRDATA", 32), text("MREXIT", 128), putAuthority, clientCertificate,
}

var clusterChannelAttributes = []Attribute{cluster, clusterList}

var channelWorkloadAttributes = []Attribute{
	number(WorkloadRank, 0, 9, 0).acts("Only the channels of highest rank are used, even while they are down."),
	number(WorkloadPriority, 0, 9, 0).acts("Of the channels that are up, those of highest priority are used."),
	number(WorkloadWeight, 1, 99, 50).acts("Its share of the messages that are balanced."),
}

// advertise is for a CLUSRCVR, whose values every sender to it takes.
func advertise(groups ...[]Attribute) []Attribute {
	rows := slices.Concat(groups...)
	for i := range rows {
		rows[i].Advertised = rows[i].Class == Acts
	}
	return rows
}

// onlyStore is for a CLUSSDR, which takes those values from its partner.
func onlyStore(groups ...[]Attribute) []Attribute {
	rows := slices.Concat(groups...)
	for i := range rows {
		rows[i].Class = Stored
	}
	return rows
}

func connectionName(meaning string) Attribute {
	return text(ConnectionName, 264).acts(meaning).checked(func(text string) error {
		_, err := conname.Parse(text, "localhost:"+conname.DefaultPort)
		return err
	})
}

var clusterReceiverAttributes = []Attribute{
	connectionName("Where others reach this queue manager: 'host(port)', or a list. Blank, or a port alone, is completed from --advertise."),
	number(NetPriority, 0, 9, 0).acts("Of several channels to one queue manager, those of highest priority are used.").advertised(),
}

var clusterSenderAttributes = []Attribute{connectionName("The address of a full repository: 'host(port)', or a list.")}

var transmissionQueue = named(Transmission).acts("The transmission queue that it serves.")

var senderAttributes = []Attribute{connectionName("The partner's address: 'host(port)', or a list to try in order."), transmissionQueue}

var serverAttributes = []Attribute{
	connectionName("The partner's address. Without one it runs only when a requester calls."), transmissionQueue,

	clientCertificate,
}

var requesterAttributes = []Attribute{connectionName("The address of the SVR or SDR that START CHANNEL calls.")}
