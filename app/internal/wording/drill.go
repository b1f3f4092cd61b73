package wording

import "kith/app/api"

// DrillReason returns a drill's outcome as a reason.
func DrillReason(r api.DrillResult) api.Reason {
	switch r.Outcome {
	case api.DrillFailed:
		return api.Reason{Code: api.ReasonDrillFailed, Count: int64(r.Failed), Time: r.Time}
	case api.DrillDamaged:
		return api.Reason{Code: api.ReasonDrillDamage, Names: r.BadHosts, Time: r.Time}
	case api.DrillInconclusive:
		return api.Reason{Code: api.ReasonDrillInconclusive, Count: int64(r.Untried), Names: r.WaitingFor}
	default:
		return api.Reason{Code: api.ReasonDrillPassed, Count: r.Files, Bytes: r.Bytes}
	}
}

// OfDrill words a drill's outcome. One that left hosts out says what would happen, and not what has.
func OfDrill(r api.DrillResult) api.Text {
	var without string
	if len(r.Without) > 0 {
		without = " without " + names(api.Reason{Names: r.Without})
	}
	switch r.Outcome {
	case api.DrillFailed:
		return api.Text("The drill failed: " + plural(int64(r.Failed), "path") + " would not come back" + without + ".")
	case api.DrillDamaged:
		rest := ", but lost no file" + without + "."
		if r.Untried > 0 {
			away := api.Reason{Names: r.WaitingFor}
			rest = ", and " + plural(int64(r.Untried), "path") + " can come back only from " + names(away) + ", which " + agree(away, "is", "are") + " away."
		}
		return api.Text("The drill found bad copies on " + names(api.Reason{Names: r.BadHosts}) + rest)
	case api.DrillPassed:
		return api.Text("The drill passed: " + plural(r.Files, "file") + " (" + size(r.Bytes) + ") came back from the hosts alone" + without + ".")
	default:
		return Text(DrillReason(r))
	}
}
