"""Whether, when and by how much a yearly series changed, asked of the model that is projected."""
