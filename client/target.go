package client

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

const defaultPort = 1414

// endpoint is one place to connect to.
type endpoint struct {
	address, channel string
	// manager, if set, is the name that must answer.
	manager string
}

func (d *Dialer) endpoints(target string) ([]endpoint, error) {
	table := cmp.Or(d.Table, os.Getenv("MQCCDTURL"))
	if target == "" && d.Table == "" {
		target = os.Getenv("MQSERVER")
	}
	switch {
	case target != "":
		return d.parseTarget(target)
	case table != "":
		return d.readTable(table)
	}
	return d.parseTarget(fmt.Sprint("127.0.0.1:", defaultPort))
}

// required is the name that the queue manager must have. One with an asterisk names a group.
func (d *Dialer) required() string {
	if strings.HasPrefix(d.Manager, "*") {
		return ""
	}
	return d.Manager
}

func (d *Dialer) parseTarget(target string) (all []endpoint, err error) {
	channel, list, portOptional := d.Channel, target, false
	if at := strings.Index(strings.ToUpper(target), "/TCP/"); at > 0 {
		channel, list, portOptional = target[:at], target[at+len("/TCP/"):], true
	}
	for item := range strings.SplitSeq(list, ",") {
		address := strings.TrimSpace(item)
		if host, port, found := strings.Cut(address, "("); found {
			address = net.JoinHostPort(strings.TrimSpace(host), strings.TrimSpace(strings.TrimSuffix(port, ")")))
		} else if _, _, err := net.SplitHostPort(address); err != nil && portOptional && address != "" {
			address = net.JoinHostPort(address, strconv.Itoa(defaultPort))
		}
		if _, _, err := net.SplitHostPort(address); err != nil {
			return nil, errorf(clusqv1.Reason_REASON_Q_MGR_NOT_AVAILABLE, "%q is not HOST:PORT, a list of them, or CHANNEL/TCP/host(port); give the --listen address of a queue manager", item)
		}
		all = append(all, endpoint{address, channel, d.required()})
	}
	return all, nil
}

// tableEntry is a channel of IBM MQ's JSON client channel definition table.
type tableEntry struct {
	Name, Type       string
	ClientConnection struct {
		QueueManager string
		Connection   []struct {
			Host string
			Port int
		}
	}
	ConnectionManagement struct{ ClientWeight int }
	TransmissionSecurity struct{ CipherSpecification string }
}

func loadTable(location string) (entries []tableEntry, err error) {
	if parsed, err := url.Parse(location); err == nil && parsed.Scheme == "file" {
		location = parsed.Path
	} else if strings.Contains(location, "://") {
		return nil, fmt.Errorf("only files are read; fetch %s and name the file", location)
	}
	data, err := os.ReadFile(location)
	if err != nil {
		return nil, err
	}
	var table struct{ Channel []tableEntry }
	if err := json.Unmarshal([]byte(strings.TrimPrefix(string(data), "\ufeff")), &table); err != nil {
		return nil, fmt.Errorf("%s is not a JSON table in UTF-8: %w", location, err)
	}
	return table.Channel, nil
}

// readTable puts the channels without a weight first, by name, and draws the others by weight.
func (d *Dialer) readTable(location string) (all []endpoint, err error) {
	entries, err := loadTable(location)
	if err != nil {
		return nil, errorf(clusqv1.Reason_REASON_CCDT_URL_ERROR, "the connection table cannot be read: %v", err)
	}
	group := strings.TrimPrefix(d.Manager, "*")
	entries = slices.DeleteFunc(entries, func(e tableEntry) bool {
		return e.Type != "" && e.Type != "clientConnection" || group != "" && e.ClientConnection.QueueManager != group
	})
	draws := map[string]float64{}
	for _, e := range entries {
		if weight := e.ConnectionManagement.ClientWeight; weight > 0 {
			draws[fmt.Sprint(e)] = math.SmallestNonzeroFloat64 + rand.ExpFloat64()/float64(weight)
		}
	}
	slices.SortStableFunc(entries, func(a, b tableEntry) int {
		return cmp.Or(cmp.Compare(draws[fmt.Sprint(a)], draws[fmt.Sprint(b)]), cmp.Compare(a.Name, b.Name))
	})
	for _, e := range entries {
		if e.TransmissionSecurity.CipherSpecification != "" && d.Certs == "" && d.TLS == nil {
			return nil, errorf(clusqv1.Reason_REASON_SSL_INITIALIZATION_ERROR, "channel %s in the connection table asks for TLS; give --certs", e.Name)
		}
		for _, c := range e.ClientConnection.Connection {
			all = append(all, endpoint{net.JoinHostPort(c.Host, strconv.Itoa(cmp.Or(c.Port, defaultPort))), e.Name, d.required()})
		}
	}
	if len(all) == 0 {
		return nil, errorf(clusqv1.Reason_REASON_Q_MGR_NAME_ERROR, "the connection table %s has no client connection for %q", location, d.Manager)
	}
	return all, nil
}
