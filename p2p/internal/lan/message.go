// Package lan finds kith devices on the local network by multicast DNS. It sends
// one-shot queries (RFC 6762, section 5.1), and answers only a querier on the
// same link, so a machine on the internet says nothing to the internet.
package lan

import (
	"encoding/hex"
	"strings"

	ma "github.com/multiformats/go-multiaddr"
	"golang.org/x/net/dns/dnsmessage"

	"kith/p2p/internal/address"
)

const (
	service = "_kith._udp.local."
	// maxPacket and maxAddresses bound a message, so that it fits an Ethernet frame.
	maxPacket, maxAddresses = 1400, 8
	timeToLive              = 10 // Seconds.
	addressKey              = "addr="
)

// A Tag names a device to those who can read it, and to nobody else.
type Tag [16]byte

// A Device is one answer. Anyone on the link can send one, so it is only a hint.
type Device struct {
	Tag       Tag
	Addresses []ma.Multiaddr
}

var question = dnsmessage.Question{Name: dnsmessage.MustNewName(service), Type: dnsmessage.TypePTR, Class: dnsmessage.ClassINET}

func encodeQuery() ([]byte, error) {
	return (&dnsmessage.Message{Questions: []dnsmessage.Question{question}}).Pack()
}

// decodeQuery reports whether a packet asks for kith devices.
func decodeQuery(packet []byte) (id uint16, asks bool) {
	var parser dnsmessage.Parser
	header, err := parser.Start(packet)
	if err != nil || header.Response {
		return 0, false
	}
	q, err := parser.Question()
	return header.ID, err == nil && q.Type == question.Type && strings.EqualFold(q.Name.String(), service)
}

func encodeAnswer(id uint16, d Device) ([]byte, error) {
	instance := dnsmessage.MustNewName(hex.EncodeToString(d.Tag[:]) + "." + service)
	var text dnsmessage.TXTResource
	for _, addr := range d.Addresses[:min(len(d.Addresses), maxAddresses)] {
		text.TXT = append(text.TXT, addressKey+addr.String())
	}
	header := func(name dnsmessage.Name) dnsmessage.ResourceHeader {
		return dnsmessage.ResourceHeader{Name: name, Class: dnsmessage.ClassINET, TTL: timeToLive}
	}
	return (&dnsmessage.Message{
		Header:      dnsmessage.Header{ID: id, Response: true, Authoritative: true},
		Questions:   []dnsmessage.Question{question},
		Answers:     []dnsmessage.Resource{{Header: header(question.Name), Body: &dnsmessage.PTRResource{PTR: instance}}},
		Additionals: []dnsmessage.Resource{{Header: header(instance), Body: &text}},
	}).Pack()
}

// decodeAnswer keeps only addresses on the link, so that no answer can send a
// device to dial the internet, or its own loopback.
func decodeAnswer(packet []byte, link address.Networks) (d Device, ok bool) {
	var parser dnsmessage.Parser
	if _, err := parser.Start(packet); err != nil || parser.SkipAllQuestions() != nil || parser.SkipAllAnswers() != nil || parser.SkipAllAuthorities() != nil {
		return d, false
	}
	header, err := parser.AdditionalHeader()
	if err != nil {
		return d, false
	}
	label, isKith := strings.CutSuffix(header.Name.String(), "."+service)
	tag, tagErr := hex.DecodeString(label)
	text, err := parser.TXTResource()
	if err != nil || tagErr != nil || !isKith || len(tag) != len(d.Tag) {
		return d, false
	}
	d.Tag = Tag(tag)
	for _, field := range text.TXT[:min(len(text.TXT), maxAddresses)] {
		addr, err := ma.NewMultiaddr(strings.TrimPrefix(field, addressKey))
		if err == nil && address.IsDirect(addr) && link.OnLink(address.IP(addr)) {
			d.Addresses = append(d.Addresses, addr)
		}
	}
	return d, len(d.Addresses) > 0
}
