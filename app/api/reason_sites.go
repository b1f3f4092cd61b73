package api

// The reasons about sites. A site is machines that one fire, flood or burglary would take together.
const (
	// ReasonNotOffSite rules out Safe: Bytes have no copy outside this device's site, although
	// the hosts in Names are at another.
	ReasonNotOffSite ReasonCode = "not_off_site"
	// ReasonNoRoomOffSite rules out Safe: the other sites need Bytes more room. Names are the folders
	// whose newest snapshot is not whole there. If there are none, only older snapshots do not fit.
	ReasonNoRoomOffSite ReasonCode = "no_room_off_site"
	// ReasonOneSite qualifies Safe: every host is at this device's site.
	ReasonOneSite ReasonCode = "one_site"
	// ReasonSitesUnknown qualifies Safe: no host is known to be at another site, but those in Names may be.
	ReasonSitesUnknown ReasonCode = "sites_unknown"
	// ReasonCostLastSite is a cost of removing the hosts in Names: all the others are at one site.
	ReasonCostLastSite ReasonCode = "cost_last_site"
	// ReasonSiteGuessed: nobody has named this device's site. The members in Names seem to share it,
	// Count others are known to be elsewhere, and of Total others nothing is known.
	ReasonSiteGuessed ReasonCode = "site_guessed"
)
