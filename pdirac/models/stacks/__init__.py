"""What the models of graphene layers share: blocks, twisted interfaces, relaxation and fields."""
